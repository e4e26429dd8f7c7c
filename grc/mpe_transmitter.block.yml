id: mpe_transmitter
label: MPE Transmitter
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
  default: 0.001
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
  dtype: real
  default: 1.0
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

inputs:
- domain: message
  id: packets
  optional: true
- domain: message
  id: plan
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
  hide: ${ not retransmit }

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

asserts:
- ${ 1 <= antennas <= 8 }
- ${ 1 <= sample_rate <= 250e6 }
- ${ 128 <= payload_bytes <= 16384 and payload_bytes % 32 == 0 }
- ${ waveform in ('single-carrier', 'ofdm') }
- ${ waveform != 'ofdm' or (32 <= subcarriers <= 1024 and subcarriers % 32 == 0) }
- ${ waveform != 'ofdm' or 4 <= prefix <= subcarriers // 2 }
- ${ waveform == 'ofdm' or 2 <= samples_per_symbol <= 16 }
- ${ 0 <= gap <= 10 }
- ${ 0 <= lead_in <= (gap if burst else 10) }
- ${ start_time >= 0 }
- ${ max_delay > 0 }
- ${ 1 <= peak <= 4 }
- ${ 1 <= queue_packets <= 4096 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.transmitter(
        antennas=${antennas},
        sample_rate=${sample_rate},
        test_pattern=${test_pattern},
        burst=${burst},
        retransmit=${retransmit},
        payload_bytes=${payload_bytes},
        samples_per_symbol=${samples_per_symbol},
        tuning=${tuning},
        clock=${clock},
        gap=${gap},
        lead_in=${lead_in},
        start_time=${start_time},
        max_delay=${max_delay},
        peak=${peak},
        queue_packets=${queue_packets},
        spectral_mask=${spectral_mask},
    % if str(waveform) != "'single-carrier'":
        waveform=${waveform},
        subcarriers=${subcarriers},
        prefix=${prefix},
    % endif
    )
  callbacks:
  - set_test_pattern(${test_pattern})
  - set_tuning(${tuning})
  - set_max_delay(${max_delay})

documentation: |-
  Sends frames (preamble, sounding, header, precoded payload), ready for a USRP Sink. Without a plan,
  frames only sound the channel. It has run on simulated radios only.

  Input:
      packets: PDUs of bytes, with the key user. A packet holds up to the payload bytes less 8.
      plan: From the Precoder Design.
      async_msgs: The USRP Sink's underflow and late reports.
      retune: Any message drops the plan and all estimates.
      feedback: With Retransmit: the receivers' estimates, which carry their acknowledgements.

  Output:
      out: One stream per antenna, always under full scale.
      status: Once a frame, for the Channel Collector's clock: users served and waiting, feedback
          delay, and fault counts.
      refused: Packets that found their queue full.

  Parameters:
      Antennas: M, the number of transmit antennas.
      Sample rate: The radio's true sample rate.
      Test pattern: Send the test pattern to every user instead of packets. Can change while running.
      Timed bursts: Tag each frame with packet_len and tx_time. Set the USRP Sink's TSB tag name to
          packet_len.
      Retransmit: Send each packet until its receiver has it, in order. Packets may then be some 15
          payloads long.
      Payload bytes: For each user in each frame: a multiple of 32, the same at both ends.
      Waveform: single-carrier needs a flat channel. ofdm has a precoder for every subcarrier. The same
          at both ends. It may be a variable, which is read once, at the start.
      Subcarriers: The size of OFDM's FFT: a multiple of 32, the same at both ends. Three quarters of
          them carry data.
      Cyclic prefix: In samples, from 4 to half the subcarriers, and the same at both ends. It must
          outlast the echoes and the antennas' skew.
      Samples per symbol: Of the single carrier. The same at both ends.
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
      Max delay (s): Seconds after its sounding at which a plan is withdrawn. Can change while
          running.
      Peak amplitude: The largest symbol amplitude that the back-off leaves room for. A plan that
          passes it is scaled down. On OFDM, more of it means less clipping.
      Spectral mask: Keep OFDM within 802.11a's mask, scaled to the sample rate. Turn it on for a real
          radio. Receivers need no setting, and the single carrier is within the mask already.
      Queue (packets): The capacity of each user's queue.

file_format: 1
