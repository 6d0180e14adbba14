id: turboeq_smoothing_rule

label: Smoothing Rule

category: '[Turbo Equalizer]/Definitions/Training Rules'

flags: [show_id, python]

parameters:
- id: tap_count
  label: Channel length (taps)
  dtype: int
  default: '8'

value: ${ turboeq.SmoothingRule(tap_count) }

asserts:
- ${ 0 < tap_count <= 256 }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.SmoothingRule(${tap_count})
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.SmoothingRule(${seen(tap_count)}))

documentation: |
  For a channel that moves within a frame. It estimates the taps at every symbol, and finds
  the Doppler, the delays and the noise by itself. It also combines antennas and two samples
  per symbol.

  Give the receiver several turbo iterations, and the link at least two pilot groups per
  Doppler cycle.

file_format: 1
