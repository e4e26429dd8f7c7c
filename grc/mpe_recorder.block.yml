id: mpe_recorder
label: MPE Recorder
category: '[MPE]/Results'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: record.jsonl
- id: settings
  label: Settings
  dtype: raw
  default: '{}'
  hide: part

inputs:
- domain: message
  id: estimate
  optional: true
- domain: message
  id: channels
  optional: true
- domain: message
  id: plan
  optional: true
- domain: message
  id: stats
  optional: true
- domain: message
  id: symbols
  optional: true

asserts:
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.recorder(path=${path}, settings=${settings})

documentation: |-
  Logs an experiment to a file that survives a kill, and whose channels load_channels replays. On a
  full disk it counts what it loses, and the flowgraph goes on.

  Input:
      estimate: Receivers' estimates.
      channels: The Channel Collector's output.
      plan: Plans.
      stats: Statistics or a Transmitter's status.
      symbols: Receivers' symbols, of which a small sample is kept for a report's constellations.

  Output:
      None.

  Parameters:
      File: The record. If it exists, this run is added to it.
      Settings: A dictionary of whatever describes the experiment, such as {'gain': gain}. Reports show it.

file_format: 1
