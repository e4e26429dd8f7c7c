id: mpe_dashboard
label: MPE QT Dashboard
category: '[MPE]/Results'
flags: [python]

parameters:
- id: planners
  label: Planners
  dtype: raw
  default: None
  hide: part
- id: constellations
  label: Constellations
  dtype: raw
  default: None
  hide: part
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
- domain: message
  id: plan
  optional: true
- domain: message
  id: reset
  optional: true

templates:
  imports: from gnuradio import mpe
  make: |-
    mpe.dashboard(planners=${planners}, constellations=${constellations})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  A table of how every user fares, under a line on who is served and the plan's age, or why nobody is
  served. BER, its prediction and goodput are of the last 2 seconds. It needs a QT GUI flowgraph.
  With a Base Station's TUN or UDP, a second table has each user's packets, drops and queue delay.

  Input:
      stats: From User Stations, Receivers or BER Meters.
      status: From a Base Station or a Transmitter.
      plan: From the Precoder Design, where there is no Transmitter.
      reset: Any message restarts every user's counts.

  Output:
      None.

  Parameters:
      Planners: Lets it name a slow or failing method: lambda: [self.base], or with the blocks apart
          lambda: [self.collector, self.selector, self.design]
      Constellations: Sinks to cover while their users are not served, as a list or a dictionary by user
          id: lambda: [self.points0, self.points1]
      GUI Hint: Where the table goes in the window.

file_format: 1
