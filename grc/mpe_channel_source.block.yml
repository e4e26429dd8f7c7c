id: mpe_channel_source
label: MPE Channel Source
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
- id: noise
  label: Noise variance
  dtype: real_vector
  default: '0.1'
- id: period
  label: Period (s)
  dtype: real
  default: 0.5
- id: k_factor
  label: Rician factor
  dtype: real
  default: 0.0
  hide: part
- id: correlation
  label: Correlation
  dtype: real
  default: 0.0
  hide: part
- id: estimate_error
  label: Estimate error
  dtype: real
  default: 0.0
  hide: part
- id: channels
  label: Channel file
  dtype: file_open
  default: ''
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: 0
  hide: part

inputs:
- domain: message
  id: next
  optional: true

outputs:
- domain: message
  id: estimate
  optional: true
- domain: message
  id: truth
  optional: true

asserts:
- ${ 1 <= antennas <= 64 }
- ${ 1 <= users <= 16384 }
- ${ len(noise) in (1, users) and min(noise) > 0 }
- ${ period >= 0 }
- ${ k_factor >= 0 }
- ${ 0 <= correlation <= 1 }
- ${ 0 <= estimate_error <= 0.99 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.channel_source(
        antennas=${antennas},
        users=${users},
        noise=${noise},
        period=${period},
        k_factor=${k_factor},
        correlation=${correlation},
        estimate_error=${estimate_error},
        channels=${channels},
        seed=${seed},
    )
  callbacks:
  - set_noise(${noise})
  - set_period(${period})
  - set_k_factor(${k_factor})
  - set_correlation(${correlation})
  - set_estimate_error(${estimate_error})

documentation: |-
  Publishes channel snapshots: one at the start, one for each message on next, and one each period.

  Input:
      next: Any message asks for the next snapshot.

  Output:
      estimate: What the transmitter knows, for the Channel Collector.
      truth: The true channel, for the MISO Channel.

  Parameters:
      Antennas: M, the number of transmit antennas.
      Users: The number of users offered.
      Noise variance: Reported with the estimates: one number, or one per user. Can change while
          running.
      Period (s): Seconds between snapshots, or 0 for none but on request. Can change while running.
      Rician factor: Direct over scattered power. 0 is Rayleigh fading. Can change while running.
      Correlation: Between successive snapshots, from 0 to 1. Can change while running.
      Estimate error: The variance of each entry's estimate error. Can change while running.
      Channel file: Snapshots to cycle through instead of fading. They are scaled to unit mean entry
          power.
      Seed: For the fading and the estimate error.

file_format: 1
