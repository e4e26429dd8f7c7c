id: mpe_base_station
label: MPE Base Station
category: '[MPE]/Link'
flags: [python]

parameters:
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
- id: selector
  label: Selector
  dtype: string
  default: phase-aware
  options: [gus, sus, phase-aware, all, greedy]
- id: precoder
  label: Precoder
  dtype: string
  default: mpe
  options: [mpe, mpe-ml, mpe-alternating, mpe-ml-alternating, max-margin, mrt, zf, mmse, mslnr, wl-zf, wl-mmse, wl-mmse-joint, wmmse]
- id: modulation
  label: Modulation
  dtype: string
  default: bpsk
  options: [bpsk, qpsk, auto, 4pam, 8pam, 16pam, 16qam, 64qam, 256qam, adaptive]
  hide: part
- id: code
  label: Code
  dtype: string
  default: none
  options: [none, 1/2, 3/4, auto, ldpc-1/2, ldpc-2/3, ldpc-3/4, ldpc-5/6, ldpc]
  hide: part
- id: test_pattern
  label: Test pattern
  dtype: bool
  default: 'False'
- id: burst
  label: Timed bursts
  dtype: bool
  default: 'False'
- id: retransmit
  label: Retransmit
  dtype: bool
  default: 'False'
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
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: 0
  hide: part
- id: tuning
  label: Tuning
  dtype: raw
  default: None
  hide: part
- id: clock
  label: Radio clock
  category: Timing
  dtype: raw
  default: None
  hide: part
- id: gap
  label: Gap (s)
  category: Timing
  dtype: real
  default: 100e-6
  hide: part
- id: lead_in
  label: Lead-in (s)
  category: Timing
  dtype: real
  default: 0.0
  hide: part
- id: start_time
  label: Start time (s)
  category: Timing
  dtype: real
  default: 0.5
  hide: part
- id: max_delay
  label: Max delay (s)
  category: Timing
  dtype: raw
  default: None
  hide: part
- id: predict
  label: Predict
  category: Planning
  dtype: bool
  default: 'True'
  hide: part
- id: fair
  label: Proportional fair
  category: Planning
  dtype: bool
  default: 'False'
  hide: part
- id: max_users
  label: Max users
  category: Planning
  dtype: int
  default: 0
  hide: part
- id: priorities
  label: Priorities
  category: Planning
  dtype: raw
  default: None
  hide: part
- id: weights
  label: Weights
  category: Planning
  dtype: raw
  default: None
  hide: part
- id: power
  label: Power
  category: Planning
  dtype: real
  default: '1.0'
  hide: part
- id: antenna_peak
  label: Antenna peak
  category: Planning
  dtype: raw
  default: None
  hide: part
- id: frame_bits
  label: Frame bits
  category: Planning
  dtype: raw
  default: None
  hide: part
- id: peak
  label: Peak amplitude
  dtype: real
  default: 1.5
  hide: part
- id: spectral_mask
  label: Spectral mask
  dtype: bool
  default: 'False'
  hide: part
- id: queue_packets
  label: Queue (packets)
  dtype: int
  default: 256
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
  label: UDP ports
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
- domain: message
  id: packets
  optional: true
- domain: message
  id: async_msgs
  optional: true
- domain: message
  id: retune
  optional: true
- domain: message
  id: feedback
  optional: true
  hide: ${ bool(feedback) }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }
- domain: message
  id: status
  optional: true
- domain: message
  id: refused
  optional: true
- domain: message
  id: progress
  optional: true
- domain: message
  id: plan
  optional: true
- domain: message
  id: channels
  optional: true
- domain: message
  id: estimate
  optional: true

asserts:
- ${ power > 0 }
- ${ antenna_peak is None or antenna_peak > 0 }
- ${ 1 <= antennas <= 8 }
- ${ 1 <= sample_rate <= 250e6 }
- ${ 128 <= payload_bytes <= 16384 and payload_bytes % 32 == 0 }
- ${ waveform in ('single-carrier', 'ofdm') }
- ${ waveform != 'ofdm' or (32 <= subcarriers <= 1024 and subcarriers % 32 == 0) }
- ${ waveform != 'ofdm' or 4 <= prefix <= subcarriers // 2 }
- ${ waveform == 'ofdm' or 2 <= samples_per_symbol <= 16 }
- ${ frequency >= 0 }
- ${ selector.partition('(')[0] in ('gus', 'sus', 'phase-aware', 'all', 'greedy') or ':' in selector }
- ${ precoder.partition('(')[0] in ('mpe', 'mpe-ml', 'mpe-alternating', 'mpe-ml-alternating', 'max-margin', 'mrt', 'zf', 'mmse', 'mslnr', 'wl-zf', 'wl-mmse', 'wl-mmse-joint', 'wmmse') or ':' in precoder }
- ${ modulation in ('bpsk', 'qpsk', 'auto', '4pam', '8pam', '16pam', '16qam', '64qam', '256qam', 'adaptive') }
- ${ code in ('none', '1/2', '3/4', 'auto', 'ldpc-1/2', 'ldpc-2/3', 'ldpc-3/4', 'ldpc-5/6', 'ldpc') }
- ${ 0 <= gap <= 10 }
- ${ 0 <= lead_in <= (gap if burst else 10) }
- ${ start_time >= 0 }
- ${ max_delay is None or max_delay > 0 }
- ${ max_users >= 0 }
- ${ frame_bits is None or frame_bits >= 1 }
- ${ 1 <= peak <= 4 }
- ${ 1 <= queue_packets <= 4096 }
- ${ not (tun and udp) }
- ${ bool(tun) or not tun_name }
- ${ not udp or all(1 <= port <= 65535 for port in dict(udp).values()) }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.base_station(
        antennas=${antennas},
        sample_rate=${sample_rate},
        feedback=${feedback},
        selector=${selector},
        precoder=${precoder},
        modulation=${modulation},
        code=${code},
        test_pattern=${test_pattern},
        burst=${burst},
        retransmit=${retransmit},
        payload_bytes=${payload_bytes},
        waveform=${waveform},
        subcarriers=${subcarriers},
        prefix=${prefix},
        samples_per_symbol=${samples_per_symbol},
        frequency=${frequency},
        tuning=${tuning},
        clock=${clock},
        gap=${gap},
        lead_in=${lead_in},
        start_time=${start_time},
        max_delay=${max_delay},
        predict=${predict},
        fair=${fair},
        max_users=${max_users},
        priorities=${priorities},
        weights=${weights},
        power=${power},
        antenna_peak=${antenna_peak},
        frame_bits=${frame_bits},
        peak=${peak},
        queue_packets=${queue_packets},
        spectral_mask=${spectral_mask},
        tun=${tun},
        tun_name=${tun_name},
        udp=${udp},
        key=${key},
    )
  callbacks:
  - set_selector(${selector})
  - set_precoder(${precoder})
  - set_modulation(${modulation})
  - set_code(${code})
  - set_test_pattern(${test_pattern})
  - set_tuning(${tuning})
  - set_predict(${predict})
  - set_fair(${fair})

documentation: |-
  The whole transmitting end, ready for a USRP Sink: it takes the User Stations' reports, selects users,
  designs their precoder and sends frames. It plans in a process of its own, so planning never holds up
  samples. It has run on simulated radios only. `gr-mpe tx --dry-run` tells whether a computer keeps up.

  Input:
      packets: PDUs of bytes, with the key user, or a Stream Input's.
      async_msgs: The USRP Sink's underflow and late reports.
      retune: Any message drops the plan and all estimates.
      feedback: With no address: every User Station's feedback.

  Output:
      out: One stream per antenna, always under full scale.
      status: For a Dashboard or a Recorder: users served and waiting, the plan's age, and fault counts.
          With TUN or UDP, also each user's packets, drops and queue delay.
      refused: Packets that found their queue full.
      progress: For a Stream Input: how far each user's Stream Output has come.
      plan: For a Recorder: each precoder.
      channels: For a Recorder: the channels that were offered for selection.
      estimate: For a Recorder: the users' reports.

  Parameters:
      Antennas: M, the number of transmit antennas.
      Sample rate: The radio's true sample rate.
      Feedback address: The ZeroMQ address to bind, which the User Stations connect to. Leave it empty
          to get the port feedback instead, for users in the same flowgraph.
      Selector: Whom to serve together, as in the User Selector. For your own, type
          /path/file.py:function. Can change while running.
      Precoder: How to serve them, as in the Precoder Design. It too can be your own. Can change while
          running.
      Modulation: With auto, each user gets no stream, one (BPSK) or two (QPSK). With adaptive, each
          stream also gets 1 to 4 bits a symbol. Can change while running.
      Code: The payload's. With auto or ldpc, users and their rates are chosen together. User Stations need no
          setting. Can change while running.
      Test pattern: Send the test pattern to every user instead of packets. Can change while running.
      Timed bursts: Tag each frame with packet_len and tx_time. Set the USRP Sink's TSB tag name to
          packet_len.
      Retransmit: Send each packet until its receiver has it, in order. A Stream Input needs it.
      Payload bytes: For each user in each frame: a multiple of 32, the same at both ends.
      Waveform: single-carrier needs a flat channel. ofdm has a precoder for every subcarrier. The same
          at both ends. It may be a variable, which is read once, at the start.
      Subcarriers: The size of OFDM's FFT: a multiple of 32, the same at both ends. Three quarters of
          them carry data.
      Cyclic prefix: In samples, from 4 to half the subcarriers, and the same at both ends. It must
          outlast the echoes and the antennas' skew.
      Samples per symbol: Of the single carrier. The same at both ends.
      Frequency (Hz): The carrier, so that the log can name a user that is tuned elsewhere. It tunes
          nothing. With 0 it is not compared.
      Tuning: Give it the radio's settings, such as (freq, gain). When they change, all estimates are
          dropped. Can change while running.
      Radio clock: A function that returns the radio's seconds, such as
          lambda: self.usrp.get_time_now().get_real_secs(). Each frame is then assembled just before
          its time, which keeps plans fresh. With None, frames wait in the radio's queue.
      Gap (s): Silence between bursts.
      Lead-in (s): The part of the gap that is sent as zeros before each frame, while the amplifiers
          switch on. 50e-6 suits a USRP.
      Start time (s): The radio's time for the first burst, if there is no clock. If it has passed,
          the block catches up.
      Max delay (s): Seconds after its sounding at which a plan is withdrawn. None is 1, or 20 frames
          if they are longer.
      Predict: Plan for the channels as they will be on air. Can change while running.
      Proportional fair: Favour users who have had little service lately. With Retransmit it is always
          on. Can change while running.
      Max users: Serve no more than this many. With 0, as many as the frame and the precoder allow.
      Priorities: How much each user counts in the selection. A list from user 0 on, or a dictionary by
          user id. Users that are not listed have 1.
      Weights: Likewise, in the design.
      Power: The limit on the precoder's total power.
      Antenna peak: The limit on each antenna's amplitude in the design, or None.
      Frame bits: The length of packet to plan for. None derives it from the payload.
      Peak amplitude: The largest symbol amplitude that the back-off leaves room for. A plan that
          passes it is scaled down. On OFDM, more of it means less clipping.
      Spectral mask: Keep OFDM within 802.11a's mask, scaled to the sample rate. Turn it on for a real
          radio. Receivers need no setting, and the single carrier is within the mask already.
      Queue (packets): The capacity of each user's queue.
      TUN addresses: This end's, such as 10.77.0.1/24. It makes a TUN interface and routes IP packets to
          the users, which needs CAP_NET_ADMIN. Empty is none. It turns Retransmit on.
      TUN name: The interface's. If it is empty, the first free one of mpe0, mpe1 and so on.
      UDP ports: Instead of TUN, and without root: a port on loopback for each user id, whose datagrams
          go to that user, such as {0: 52001, 1: 52002}. It turns Retransmit on.
      Key file: The secret that authenticates the feedback path, the same at both ends. Empty is none.
          TUN needs it, unless the feedback address is loopback or ipc. The air is not encrypted.

file_format: 1
