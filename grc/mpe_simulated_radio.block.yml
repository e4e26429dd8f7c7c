id: mpe_simulated_radio
label: MPE Simulated Radio
category: '[MPE]/Simulation'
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
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 1e6
- id: snr
  label: SNR (dB)
  dtype: real
  default: 20.0
- id: burst
  label: Timed bursts
  dtype: bool
  default: 'False'
- id: channel
  label: Channel
  dtype: raw
  default: None
  hide: part
- id: level
  label: Transmit level
  dtype: raw
  default: None
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: 0
  hide: part
- id: carrier_offset
  label: Carrier offset (Hz)
  category: Impairments
  dtype: raw
  default: 12e3
  hide: part
- id: clock_offset
  label: Clock offset (ppm)
  category: Impairments
  dtype: raw
  default: '5.0'
  hide: part
- id: linewidth
  label: Linewidth (Hz)
  category: Impairments
  dtype: real
  default: 1.0
  hide: part
- id: dc_offset
  label: DC offset
  category: Impairments
  dtype: real
  default: 0.1
  hide: part
- id: gain_spread
  label: Receive gain (dB)
  category: Impairments
  dtype: raw
  default: '20.0'
  hide: part
- id: antenna_gain
  label: Antenna gain (dB)
  category: Impairments
  dtype: raw
  default: '1.0'
  hide: part
- id: skew
  label: Skew (s)
  category: Impairments
  dtype: raw
  default: 10e-9
  hide: part
- id: doppler
  label: Doppler (Hz)
  category: Impairments
  dtype: real
  default: 0.0
  hide: part
- id: overflow_rate
  label: Overflows a second
  category: Impairments
  dtype: real
  default: 0.0
  hide: part
- id: queue_depth
  label: Queue depth
  dtype: raw
  default: '0'
  hide: part
- id: real_time
  label: Real time
  dtype: bool
  default: 'False'
  hide: part
- id: delay_spread
  label: Delay spread (s)
  category: Impairments
  dtype: real
  default: 0.0
  hide: part
- id: iq_image
  label: IQ image (dB)
  category: Impairments
  dtype: raw
  default: None
  hide: part
- id: compression
  label: Amplifier back-off (dB)
  category: Impairments
  dtype: raw
  default: None
  hide: part
- id: leakage
  label: Carrier leakage (dB)
  category: Impairments
  dtype: raw
  default: None
  hide: part
- id: path_loss
  label: Path loss (dB)
  category: Impairments
  dtype: raw
  default: '0.0'
  hide: part
- id: phase_jitter
  label: Phase jitter (degrees)
  category: Impairments
  dtype: raw
  default: None
  hide: part
- id: moving_users
  label: Moving users
  category: Impairments
  dtype: raw
  default: None
  hide: part
- id: channel_model
  label: Channel model
  category: Impairments
  dtype: raw
  default: None
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ users }
- domain: message
  id: async_msgs
  optional: true

asserts:
- ${ 1 <= antennas <= 8 }
- ${ 1 <= users <= 64 }
- ${ 1 <= sample_rate <= 250e6 }
- ${ -100 <= snr <= 100 }
- ${ channel is None or hasattr(channel[0][0], '__len__') or (len(channel), len(channel[0])) == (users, antennas) }
- ${ channel is None or not hasattr(channel[0][0], '__len__') or (len(channel[0]), len(channel[0][0])) == (users, antennas) }
- ${ channel is None or not hasattr(channel[0][0], '__len__') or len(channel) == 1 or delay_spread == 0 }
- ${ level in (None, 'single-carrier', 'ofdm') or level > 0 }
- ${ seed >= 0 }
- ${ not isinstance(carrier_offset, (int, float)) or 0 <= carrier_offset <= sample_rate / 2 or carrier_offset == 12e3 }
- ${ not isinstance(clock_offset, (int, float)) or 0 <= clock_offset <= 1000 }
- ${ linewidth >= 0 }
- ${ dc_offset >= 0 }
- ${ not isinstance(gain_spread, (int, float)) or 0 <= gain_spread <= 200 }
- ${ not isinstance(antenna_gain, (int, float)) or 0 <= antenna_gain <= 40 }
- ${ not isinstance(skew, (int, float)) or 0 <= skew <= 16 / sample_rate }
- ${ 0 <= doppler <= sample_rate / 100 }
- ${ overflow_rate >= 0 }
- ${ queue_depth in ('none', 'b210', 'n310', 'x310') or 0 <= queue_depth <= 2**22 }
- ${ 0 <= delay_spread <= 16 / sample_rate }
- ${ iq_image is None or -200 <= iq_image <= 0 }
- ${ compression is None or -20 <= compression <= 100 }
- ${ leakage is None or -200 <= leakage <= 0 }
- ${ not isinstance(path_loss, (int, float)) or 0 <= path_loss <= 200 }
- ${ phase_jitter is None or 0 <= phase_jitter <= 90 }
- ${ moving_users is None or 1 <= moving_users <= users }
- ${ channel_model is None or channel_model in ['tgn-' + x + y for x in 'abcdef' for y in ('', '-los')] + ['tdl-' + x for x in 'abcde'] }
- ${ channel_model is None or channel is None }
- ${ channel_model is None or str(channel_model).startswith('tdl') == (delay_spread > 0) }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.simulated_radio(
        antennas=${antennas},
        users=${users},
        sample_rate=${sample_rate},
        snr=${snr},
        burst=${burst},
        channel=${channel},
    % if isinstance(level(), str):
        level=mpe.transmitter(${antennas}, waveform=${level}).level,
    % else:
        level=${level},
    % endif
        seed=${seed},
        carrier_offset=${carrier_offset},
        clock_offset=${clock_offset},
        linewidth=${linewidth},
        dc_offset=${dc_offset},
        gain_spread=${gain_spread},
        antenna_gain=${antenna_gain},
        skew=${skew},
        doppler=${doppler},
        overflow_rate=${overflow_rate},
        queue_depth=${queue_depth},
        real_time=${real_time},
        delay_spread=${delay_spread},
        iq_image=${iq_image},
        compression=${compression},
        leakage=${leakage},
        path_loss=${path_loss},
        phase_jitter=${phase_jitter},
        moving_users=${moving_users},
        channel_model=${channel_model},
    )
  callbacks:
  - set_snr(${snr})
  - set_doppler(${doppler})

documentation: |-
  Stands in for a USRP Sink, the air, and one USRP Source for each user. Every antenna has a random
  phase, and every user a random delay. It runs as fast as it can, unless Real time is set.

  Input:
      in: One stream per antenna. It is clipped at full scale.

  Output:
      out: One stream per user, with rx_time tags.
      async_msgs: Burst acknowledgements, underflows and late bursts, as a USRP Sink reports them.

  Parameters:
      Antennas: M, the number of transmit antennas.
      Users: The number of outputs.
      Sample rate: The radio's true sample rate.
      SNR (dB): Per symbol, for a channel of unit mean entry power. Can change while running.
      Timed bursts: Send only well-formed bursts, as a USRP Sink with the TSB tag name packet_len
          does.
      Channel: H at the band's centre, with a row per user. None draws Rayleigh fading. A measured
          (subcarriers, users, antennas) response, in order of frequency, is spread over OFDM's band. It
          brings its own echoes, so leave the delay spread at 0.
      Transmit level: The Transmitter's back-off, to which the SNR refers. It differs on OFDM, so give
          the Transmitter's waveform, such as "ofdm" or a variable. None is that of a single carrier.
          If its peak amplitude or samples per symbol are not the defaults, give a number.
      Seed: For everything random.
      Carrier offset (Hz): For each user. A limit to draw within, or a list.
      Clock offset (ppm): For each user. A limit to draw within, or a list.
      Linewidth (Hz): Of each user's random-walk phase noise.
      DC offset: For each user, relative to the transmit level.
      Receive gain (dB): For each user. A limit to draw within, or a list.
      Antenna gain (dB): For each antenna. A limit to draw within, or a list.
      Skew (s): For each antenna. A limit to draw within, or a list.
      Doppler (Hz): The largest Doppler shift. Can change while running.
      Overflows a second: For each user. Each loses 2000 samples.
      Queue depth: Samples that the radio takes ahead of the air, or "b210", "n310" or "x310".
      Real time: Send by the radio's own clock, with no Throttle. Late bursts are dropped.
      Delay spread (s): Rms, of paths with an exponential profile, or of a TDL model.
      IQ image (dB): Such as -30, at each antenna and each user. None is none.
      Amplifier back-off (dB): Saturation above the transmit level. None is linear.
      Carrier leakage (dB): Of each antenna, relative to the transmit level. None is none.
      Path loss (dB): For each user. A limit to draw under, or a list.
      Phase jitter (degrees): Rms, that each user's synthesiser leaves. It is 5 kHz wide. None is none.
      Moving users: Only so many users, from user 0 on, have the Doppler shift. None is all.
      Channel model: "tgn-a" to "tgn-f", with "-los" added for a line of sight, or "tdl-a" to "tdl-e",
          which need a delay spread. It brings its own Doppler spectrum. None is Rayleigh fading.

file_format: 1
