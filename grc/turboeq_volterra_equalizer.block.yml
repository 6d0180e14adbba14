id: turboeq_volterra_equalizer

label: Volterra MAP Equalizer

category: '[Turbo Equalizer]/Definitions/Equalizers'

flags: [show_id, python]

parameters:
- id: channel
  label: Volterra channel, or its memory
  dtype: raw
  default: turboeq.VolterraChannel()
- id: constellation
  label: Constellation
  dtype: raw
  default: '"8psk"'
- id: noise_var
  label: Noise variance N0
  dtype: real
  default: '0.1'

value: ${ turboeq.VolterraEqualizer(channel, constellation, noise_var) }

asserts:
- ${ noise_var > 0 }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.VolterraEqualizer(${channel}, ${constellation}, ${noise_var})
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.VolterraEqualizer(${seen(channel)}, ${seen(constellation)}, ${seen(noise_var)}))

documentation: |
  The optimal equalizer for a nonlinear channel. With a rule that learns the channel, give
  just its memory in symbols. Give its id to a Turbo Receiver or a SISO Equalizer block.

file_format: 1
