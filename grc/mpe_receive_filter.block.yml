id: mpe_receive_filter
label: MPE Receive Filter
category: '[MPE]/Symbols'
flags: [python]

parameters:
- id: user
  label: User
  dtype: int
  default: 0
- id: tap_source
  label: Taps from
  dtype: string
  default: tags
  options: [tags, message]
  hide: part
- id: tap
  label: Tap
  dtype: raw
  default: None
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
- domain: message
  id: plan
  optional: true

outputs:
- label: bits
  domain: stream
  dtype: byte
- label: soft
  domain: stream
  dtype: float
  optional: true
- label: sym
  domain: stream
  dtype: complex
  optional: true

asserts:
- ${ user >= 0 }
- ${ tap_source in ('tags', 'message') }
- ${ tap is None or abs(tap) > 0 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.receive_filter(
        user=${user},
        tap_source=${tap_source},
        tap=${tap},
    )
  callbacks:
  - set_tap(${tap})

documentation: |-
  One user's single tap and decision: sign(Re(tap r)). Samples of plans that do not serve this user
  give no output. Every stream is BPSK: a plan with PAM or QAM is refused, and needs the User Station.

  Input:
      in: What this user receives, one sample for each symbol.
      plan: Plans, when taps come by message.

  Output:
      bits: Hard decisions. Each plan's first is tagged with its predicted BER. A QPSK user gets two
          for each sample, on every output.
      soft: Re(tap r).
      sym: tap r, for a constellation display. It needs soft to be connected.

  Parameters:
      User: This user's id.
      Taps from: tags reads each plan from its stream tag. message takes plans from the port, and
          starts each at the tag with its id, or at once on a stream with no plan tags.
      Tap: A tap to use until the next plan. None gives no output until then. Can change while
          running.

file_format: 1
