id: mpe_channel_collector
label: MPE Channel Collector
category: '[MPE]/Control'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: 2
- id: max_age
  label: Max age (s)
  dtype: real
  default: 0.5
- id: predict
  label: Predict
  dtype: bool
  default: 'False'

inputs:
- domain: message
  id: estimate
  optional: true
- domain: message
  id: clock
  optional: true

outputs:
- domain: message
  id: channels
  optional: true

asserts:
- ${ 1 <= antennas <= 64 }
- ${ max_age >= 0 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.channel_collector(
        antennas=${antennas},
        max_age=${max_age},
        predict=${predict},
    )
  callbacks:
  - set_max_age(${max_age})
  - set_predict(${predict})

documentation: |-
  Keeps each user's newest channel estimate, and publishes them together. Late, repeated and reordered
  reports are harmless, and users may come and go.

  Input:
      estimate: One user's estimate or a whole matrix.
      clock: A Transmitter's status. With it the block publishes once a frame, drops estimates from
          before a retune, and offers only users with data waiting.

  Output:
      channels: The channels of all current users.

  Parameters:
      Antennas: M, the number of transmit antennas.
      Max age (s): Seconds after which a silent user leaves, or 0 for never. Can change while running.
      Predict: Publish each channel as it is expected to be during the next frame, with the error of
          that prediction. Turn it on wherever people move. Can change while running.

file_format: 1
