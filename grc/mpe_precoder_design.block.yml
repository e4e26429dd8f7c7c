id: mpe_precoder_design
label: MPE Precoder Design
category: '[MPE]/Control'
flags: [python]

parameters:
- id: method
  label: Method
  dtype: string
  default: mpe
  options: [mpe, mpe-ml, mpe-alternating, mpe-ml-alternating, max-margin, mrt, zf, mmse, mslnr, wl-zf, wl-mmse, wl-mmse-joint, wmmse]
- id: power
  label: Power
  dtype: real
  default: 1.0
  hide: part
- id: peak
  label: Peak amplitude
  dtype: real
  default: 0.0
  hide: part
- id: weights
  label: Weights
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: channels
  optional: true

outputs:
- domain: message
  id: plan
  optional: true

asserts:
- ${ method.partition('(')[0] in ('mpe', 'mpe-ml', 'mpe-alternating', 'mpe-ml-alternating', 'max-margin', 'mrt', 'zf', 'mmse', 'mslnr', 'wl-zf', 'wl-mmse', 'wl-mmse-joint', 'wmmse') or ':' in method }
- ${ power > 0 }
- ${ peak >= 0 }
- ${ weights is None or min([1, *(weights.values() if isinstance(weights, dict) else weights)]) >= 0 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.precoder_design(
        method=${method},
        power=${power},
        peak=${peak},
        weights=${weights},
    )
  callbacks:
  - set_method(${method})
  - set_power(${power})
  - set_peak(${peak})
  - set_weights(${weights})

documentation: |-
  Designs a precoder and the receive taps. It has no streams, so a slow solve never stalls samples. It
  solves the newest channels and skips a backlog.

  Input:
      channels: The channels of the users to serve.

  Output:
      plan: An id, the users, U, the taps and the predicted error probabilities.

  Parameters:
      Method: mpe minimises the exact error probability over the precoder and the taps; mpe-ml leaves
          each user its ML tap. The alternating methods are the paper's own, and slow. wl-mmse-joint
          is the strongest baseline: widely linear MMSE with the taps that minimise its sum MSE. zf takes
          at most M users and wl-zf 2M. For your own, type /path/file.py:function or module:function. wmmse
          maximises the sum rate. Arguments may follow a name, as in mmse(loading=0.5). Can change while running.
      Power: The limit on the sum of |U|^2. Can change while running.
      Peak amplitude: The limit on each antenna's amplitude, or 0 for none. Can change while running.
      Weights: Priorities in the mean error probability. A list from user 0 on, or a dictionary by
          user id. Users that are not listed have 1. Can change while running.

file_format: 1
