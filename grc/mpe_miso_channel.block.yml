id: mpe_miso_channel
label: MPE MISO Channel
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
- id: channel
  label: Channel
  dtype: raw
  default: None
  hide: part
- id: follow_plans
  label: Follow plans
  dtype: bool
  default: 'True'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: 0
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }
- domain: message
  id: channels
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ users }

asserts:
- ${ 1 <= antennas <= 64 }
- ${ 1 <= users <= 256 }
- ${ len(noise) in (1, users) and min(noise) >= 0 }
- ${ channel is None or (len(channel) == users and len(channel[0]) == antennas) }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.miso_channel(
        antennas=${antennas},
        users=${users},
        noise=${noise},
        channel=${channel},
        follow_plans=${follow_plans},
        seed=${seed},
    )
  callbacks:
  - set_noise(${noise})
  - set_channel(${channel})
  - set_follow_plans(${follow_plans})

documentation: |-
  The flat channel from M antennas to each user: r = H x + z.

  Input:
      in: One stream per antenna.
      channels: The Channel Source's truth.

  Output:
      out: One stream per user, with the tags of input 0.

  Parameters:
      Antennas: M, the number of transmit antennas.
      Users: The number of outputs.
      Noise variance: Of z: one number, or one per user. Can change while running.
      Channel: H, with a row per user, until a message changes it. None is all zeros. Can change while
          running.
      Follow plans: Hold each channel back until the first sample of a plan that was designed from it.
          Without this, channels change as they arrive. Can change while running.
      Seed: For the noise.

file_format: 1
