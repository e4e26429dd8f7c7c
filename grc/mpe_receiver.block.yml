id: mpe_receiver
label: MPE Receiver
category: '[MPE]/Link'
flags: [python]

parameters:
- id: user
  label: User
  dtype: int
  default: 0
- id: antennas
  label: Antennas
  dtype: int
  default: 2
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 1e6
- id: payload_bytes
  label: Payload bytes
  dtype: int
  default: 1024
  hide: part
- id: samples_per_symbol
  label: Samples per symbol
  dtype: int
  default: 2
  hide: part
- id: tap
  label: Tap
  dtype: string
  default: forwarded
  options: [forwarded, ml]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- domain: message
  id: packets
  optional: true
- domain: message
  id: estimate
  optional: true
- domain: message
  id: stats
  optional: true
- domain: message
  id: symbols
  optional: true

asserts:
- ${ 0 <= user <= 254 }
- ${ 1 <= antennas <= 8 }
- ${ 1 <= sample_rate <= 250e6 }
- ${ 128 <= payload_bytes <= 16384 and payload_bytes % 32 == 0 }
- ${ 2 <= samples_per_symbol <= 16 }
- ${ tap in ('forwarded', 'ml') }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.receiver(
        user=${user},
        antennas=${antennas},
        sample_rate=${sample_rate},
        payload_bytes=${payload_bytes},
        samples_per_symbol=${samples_per_symbol},
        tap=${tap},
    )
  callbacks:
  - set_tap(${tap})

documentation: |-
  One user's receiver, for the stream of a USRP Source: detection, carrier and timing recovery,
  channel estimation, the header, the single tap and the packets. It has run on simulated radios only.

  Input:
      in: Samples at any level. An rx_time tag restarts the search for frames.

  Output:
      packets: PDUs that passed their CRC.
      estimate: The channel, noise and error variance from every frame, for the Channel Collector.
      stats: SNR, frequency and clock offset, per-antenna delay, BER and packet errors.
      symbols: Some symbols of each frame, for a constellation display.

  Parameters:
      User: This user's id.
      Antennas: The transmitter's M.
      Sample rate: The radio's true sample rate.
      Payload bytes: For each user in each frame: a multiple of 32, the same at both ends.
      Samples per symbol: The same at both ends.
      Tap: forwarded uses the tap in the header. ml uses this user's own ML tap. Can change while
          running.

file_format: 1
