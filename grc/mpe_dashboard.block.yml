id: mpe_dashboard
label: MPE QT Dashboard
category: '[MPE]/Results'
flags: [python]

parameters:
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: stats
  optional: true
- domain: message
  id: status
  optional: true

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.dashboard()
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  A table of every user's statistics, under a line with the transmitter's status. It needs a QT GUI
  flowgraph.

  Input:
      stats: From Receivers or BER Meters.
      status: From a Transmitter.

  Output:
      None.

  Parameters:
      GUI Hint: Where the table goes in the window.

file_format: 1
