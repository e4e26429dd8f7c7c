id: mpe_ber_meter
label: MPE BER Meter
category: '[MPE]/Symbols'
flags: [python]

parameters:
- id: user
  label: User
  dtype: int
  default: 0
- id: interval
  label: Interval (bits)
  dtype: int
  default: 100000
  hide: part
- id: frame_bits
  label: Frame bits
  dtype: int
  default: 100
  hide: part
- id: print_summary
  label: Print summary
  dtype: bool
  default: 'False'
  hide: part

inputs:
- label: got
  domain: stream
  dtype: byte
- label: sent
  domain: stream
  dtype: byte
- domain: message
  id: reset
  optional: true

outputs:
- domain: message
  id: stats
  optional: true

asserts:
- ${ user >= 0 }
- ${ interval >= 1 }
- ${ frame_bits >= 1 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.ber_meter(
        user=${user},
        interval=${interval},
        frame_bits=${frame_bits},
        print_summary=${print_summary},
    )
  callbacks:
  - set_interval(${interval})

documentation: |-
  Measures one user's bit error rate, beside the rate that its plans predict. It belongs to the
  symbol-level blocks, which carry only BPSK streams.

  Input:
      got: The bits from the Receive Filter.
      sent: The bits that feed this user's Precoder input.
      reset: Any message starts the count again, and sends stats at once.

  Output:
      stats: Bits, errors, measured and predicted BER, the 3-sigma bound on their difference, and the
          bits in error-free frames.

  Parameters:
      User: The id to put in the statistics.
      Interval (bits): Bits between stats messages. Can change while running.
      Frame bits: The frame length for counting frame errors.
      Print summary: Print one line when the flowgraph stops.

file_format: 1
