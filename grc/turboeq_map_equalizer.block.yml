id: turboeq_map_equalizer

label: MAP Equalizer

category: '[Turbo Equalizer]/Definitions/Equalizers'

flags: [show_id, python]

parameters:
- id: taps
  label: Taps
  dtype: raw
  default: '"proakis_c"'
- id: constellation
  label: Constellation
  dtype: raw
  default: '"qpsk"'
- id: noise_var
  label: Noise variance N0
  dtype: real
  default: '0.1'
- id: max_log
  label: Max-log
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

value: ${ turboeq.MapEqualizer(taps, constellation, noise_var, max_log=eval(max_log)) }

asserts:
- ${ noise_var > 0 }

templates:
  imports: from gnuradio import turboeq
  var_make: 'self.${id} = ${id} = turboeq.MapEqualizer(${taps}, ${constellation}, ${noise_var}, **{"max_log": ${max_log}})'
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.MapEqualizer(${seen(taps)}, ${seen(constellation)}, ${seen(noise_var)}, **{"max_log": ${max_log}}))

documentation: |
  The optimal equalizer for known taps. Give its id to a Turbo Receiver or a SISO Equalizer
  block. Taps are a list, a file or a name: "flat", "proakis_a", "proakis_b", "proakis_c",
  "douillard", "dicode", "epr4".

file_format: 1
