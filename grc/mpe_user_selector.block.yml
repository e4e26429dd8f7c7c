id: mpe_user_selector
label: MPE User Selector
category: '[MPE]/Control'
flags: [python]

parameters:
- id: method
  label: Method
  dtype: string
  default: phase-aware
  options: [gus, sus, phase-aware, all, greedy]
- id: precoder
  label: Precoder
  dtype: string
  default: mpe
  options: [mpe, mpe-ml, mpe-alternating, mpe-ml-alternating, max-margin, mrt, zf, mmse, mslnr, wl-zf, wl-mmse, wl-mmse-joint, wmmse]
  hide: part
- id: modulation
  label: Modulation
  dtype: string
  default: bpsk
  options: [bpsk, qpsk, auto, 4pam, 8pam, 16pam, 16qam, 64qam, 256qam, adaptive]
  hide: part
- id: frame_bits
  label: Frame bits
  dtype: int
  default: 100
  hide: part
- id: code
  label: Code
  dtype: string
  default: none
  options: [none, 1/2, 3/4, auto, ldpc-1/2, ldpc-2/3, ldpc-3/4, ldpc-5/6, ldpc]
  hide: part
- id: max_users
  label: Max users
  dtype: int
  default: 0
  hide: part
- id: fair
  label: Proportional fair
  dtype: bool
  default: 'False'
  hide: part
- id: priorities
  label: Priorities
  dtype: raw
  default: None
  hide: part
- id: power
  label: Power
  dtype: real
  default: 1.0
  hide: part

inputs:
- domain: message
  id: channels
  optional: true

outputs:
- domain: message
  id: channels
  optional: true

asserts:
- ${ method.partition('(')[0] in ('gus', 'sus', 'phase-aware', 'all', 'greedy') or ':' in method }
- ${ modulation in ('bpsk', 'qpsk', 'auto', '4pam', '8pam', '16pam', '16qam', '64qam', '256qam', 'adaptive') }
- ${ frame_bits >= 1 }
- ${ code in ('none', '1/2', '3/4', 'auto', 'ldpc-1/2', 'ldpc-2/3', 'ldpc-3/4', 'ldpc-5/6', 'ldpc') }
- ${ max_users >= 0 }
- ${ priorities is None or min([1, *(priorities.values() if isinstance(priorities, dict) else priorities)]) >= 0 }
- ${ power > 0 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.user_selector(
        method=${method},
        precoder=${precoder},
        modulation=${modulation},
        frame_bits=${frame_bits},
        code=${code},
        max_users=${max_users},
        fair=${fair},
        priorities=${priorities},
        power=${power},
    )
  callbacks:
  - set_method(${method})
  - set_precoder(${precoder})
  - set_modulation(${modulation})
  - set_frame_bits(${frame_bits})
  - set_code(${code})
  - set_max_users(${max_users})
  - set_fair(${fair})
  - set_priorities(${priorities})
  - set_power(${power})

documentation: |-
  Passes on the channels of the users to serve together. It works on the newest message and skips a
  backlog.

  Input:
      channels: The channels of the users offered.

  Output:
      channels: The channels of the users selected.

  Parameters:
      Method: phase-aware picks the users and their number for throughput. gus is the paper's
          geometric selection, sus is semi-orthogonal selection, and all takes everyone. greedy maximises
          throughput under any precoder. For your own, type /path/file.py:function. Can change while running.
      Precoder: The Precoder Design's method. greedy selects for it, and every selector keeps within
          the users that it takes. Can change while running.
      Modulation: With auto, each user gets no stream, one (BPSK) or two (QPSK). With adaptive, each
          stream also gets 1 to 4 bits a symbol. The symbol-level blocks take only bpsk, qpsk and auto.
          Can change while running.
      Frame bits: phase-aware maximises the bits in error-free frames of this length. Can change while
          running.
      Code: The payload's code on air. With auto or ldpc, users and their rates are chosen together.
          Receivers need no setting. Can change while running.
      Max users: Serve no more than this many, or 0 for no cap. Zero forcing needs M. Can change while
          running.
      Proportional fair: Favour users who have had little service lately. Can change while running.
      Priorities: How much each user counts. A list from user 0 on, or a dictionary by user id. Users
          that are not listed have 1. Can change while running.
      Power: The limit on the sum of |U|^2. Can change while running.

file_format: 1
