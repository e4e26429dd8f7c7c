id: mpe_precoder
label: MPE Precoder
category: '[MPE]/Symbols'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: 2
- id: users
  label: Users
  dtype: int
  default: 4
- id: symbols_per_plan
  label: Symbols per plan
  dtype: int
  default: 0
  hide: part

inputs:
- label: bits
  domain: stream
  dtype: byte
  multiplicity: ${ users }
- domain: message
  id: plan
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }
- domain: message
  id: done
  optional: true

asserts:
- ${ 1 <= antennas <= 64 }
- ${ 1 <= users <= 256 }
- ${ symbols_per_plan >= 0 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.precoder(
        antennas=${antennas},
        users=${users},
        symbols_per_plan=${symbols_per_plan},
    )
  callbacks:
  - set_symbols_per_plan(${symbols_per_plan})

documentation: |-
  Turns the scheduled users' bits into one stream per antenna: x = U s. The bits of users outside the
  plan wait. Every stream is BPSK: a plan with PAM or QAM is refused, and needs the Base Station.

  Input:
      bits: One stream per user, with one bit in each byte. 0 is sent as -1, and 1 as +1. A QPSK
          user gives two bits to each symbol.
      plan: From the Precoder Design. Nothing is sent before the first.

  Output:
      out: One stream per antenna. A plan's first sample is tagged mpe_plan.
      done: The id of each plan that has had its symbols.

  Parameters:
      Antennas: M, the number of transmit antennas.
      Users: The number of inputs. Input j is user j.
      Symbols per plan: 0 keeps a plan until a newer one comes. Otherwise plans queue, and each is
          sent for exactly this many symbols. Can change while running.

file_format: 1
