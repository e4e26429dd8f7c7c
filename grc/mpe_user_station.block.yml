id: mpe_user_station
label: MPE User Station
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
- id: feedback
  label: Feedback address
  dtype: string
  default: tcp://127.0.0.1:5555
- id: payload_bytes
  label: Payload bytes
  dtype: int
  default: 1024
  hide: part
- id: waveform
  label: Waveform
  dtype: string
  default: single-carrier
  options: [single-carrier, ofdm]
  hide: ${ 'none' if waveform == 'ofdm' else 'part' }
- id: subcarriers
  label: Subcarriers
  dtype: int
  default: 64
  hide: ${ 'part' if waveform == 'ofdm' else 'all' }
- id: prefix
  label: Cyclic prefix
  dtype: int
  default: 16
  hide: ${ 'part' if waveform == 'ofdm' else 'all' }
- id: samples_per_symbol
  label: Samples per symbol
  dtype: int
  default: 2
  hide: ${ 'all' if waveform == 'ofdm' else 'part' }
- id: report_period
  label: Report period (s)
  dtype: real
  default: 0.005
  hide: part
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: 0
  hide: part
- id: tap
  label: Tap
  dtype: string
  default: forwarded
  options: [forwarded, ml]
  hide: part
- id: swap_iq
  label: Swap I and Q
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: tun
  label: TUN addresses
  category: Network
  dtype: string
  default: ''
  hide: ${ 'none' if tun else 'part' }
- id: tun_name
  label: TUN name
  category: Network
  dtype: string
  default: ''
  hide: ${ 'none' if tun_name else 'part' }
- id: udp
  label: UDP port
  category: Network
  dtype: raw
  default: None
  hide: ${ 'none' if udp else 'part' }
- id: key
  label: Key file
  category: Network
  dtype: string
  default: ''
  hide: ${ 'none' if key else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
- domain: message
  id: progress
  optional: true

outputs:
- domain: message
  id: packets
  optional: true
- domain: message
  id: feedback
  optional: true
  hide: ${ bool(feedback) }
- domain: message
  id: stats
  optional: true
- domain: message
  id: symbols
  optional: true
- domain: message
  id: response
  optional: true
- domain: message
  id: estimate
  optional: true

asserts:
- ${ 0 <= user <= 254 }
- ${ 1 <= antennas <= 8 }
- ${ 1 <= sample_rate <= 250e6 }
- ${ 128 <= payload_bytes <= 16384 and payload_bytes % 32 == 0 }
- ${ waveform in ('single-carrier', 'ofdm') }
- ${ waveform != 'ofdm' or (32 <= subcarriers <= 1024 and subcarriers % 32 == 0) }
- ${ waveform != 'ofdm' or 4 <= prefix <= subcarriers // 2 }
- ${ waveform == 'ofdm' or 2 <= samples_per_symbol <= 16 }
- ${ frequency >= 0 }
- ${ report_period >= 0 }
- ${ tap in ('forwarded', 'ml') }
- ${ not (tun and udp) }
- ${ bool(tun) or not tun_name }
- ${ not udp or 1 <= udp <= 65535 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.user_station(
        user=${user},
        antennas=${antennas},
        sample_rate=${sample_rate},
        feedback=${feedback},
        payload_bytes=${payload_bytes},
        waveform=${waveform},
        subcarriers=${subcarriers},
        prefix=${prefix},
        samples_per_symbol=${samples_per_symbol},
        report_period=${report_period},
        frequency=${frequency},
        tap=${tap},
        swap_iq=${swap_iq},
        tun=${tun},
        tun_name=${tun_name},
        udp=${udp},
        key=${key},
    )
  callbacks:
  - set_tap(${tap})

documentation: |-
  One user's whole receiving end, for the stream of a USRP Source: a Receiver, and its feedback to the
  Base Station. It tells its settings even while it decodes nothing, so the Base Station's log names any
  that differ. It has run on simulated radios only. `gr-mpe rx --dry-run` tells whether a computer keeps up.

  Input:
      in: Samples at any level. An rx_time tag restarts the search for frames.
      progress: A Stream Output's, to pass on to the Base Station.

  Output:
      packets: PDUs that passed their CRC.
      feedback: With no address: all that goes to the Base Station.
      stats: SNR, frequency and clock offset, per-antenna delay, BER and packet errors.
      symbols: Some symbols of each frame, for a constellation display.
      response: Each data subcarrier's SNR in dB, once a frame, for a QT GUI Time Sink of the type Float
          Message. A single carrier has one value.
      estimate: For a Recorder: the reports alone.

  Parameters:
      User: This user's id.
      Antennas: The Base Station's M.
      Sample rate: The radio's true sample rate.
      Feedback address: The Base Station's. Leave it empty to get the port feedback instead, for a Base
          Station in the same flowgraph.
      Payload bytes: For each user in each frame: a multiple of 32, the same at both ends.
      Waveform: single-carrier needs a flat channel. ofdm has a precoder for every subcarrier. The same
          at both ends. It may be a variable, which is read once, at the start.
      Subcarriers: The size of OFDM's FFT: a multiple of 32, the same at both ends. Three quarters of
          them carry data.
      Cyclic prefix: In samples, from 4 to half the subcarriers, and the same at both ends. It must
          outlast the echoes and the antennas' skew.
      Samples per symbol: Of the single carrier. The same at both ends.
      Report period (s): The time between reports, each from all the soundings since the last. 0 is
          every frame.
      Frequency (Hz): The carrier, for the Base Station to compare with its own. It tunes nothing. With 0
          it is not compared.
      Tap: forwarded uses the tap in the header. ml uses this user's own ML tap. OFDM forwards none,
          so there forwarded is the best tap that the receiver can find. Can change while running.
      Swap I and Q: Undo a radio or a file that has them the wrong way round.
      Report period: Seconds on air between estimates, and between stats. Each estimate is the mean of
          the soundings since the last. 0 reports on every frame.
      TUN addresses: This end's, such as 10.77.0.2/24. It makes a TUN interface, whose own packets go up
          the feedback path. That needs CAP_NET_ADMIN. Empty is none.
      TUN name: The interface's. If it is empty, the first free one of mpe0, mpe1 and so on.
      UDP port: Instead of TUN, and without root: the port on loopback to which each packet is sent.
      Key file: The secret that authenticates the feedback path, the same at both ends. Empty is none.
          TUN needs it, unless the feedback address is loopback or ipc. The air is not encrypted.

file_format: 1
