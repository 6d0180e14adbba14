id: turboeq_shortening_equalizer

label: Shortening Equalizer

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
- id: memory
  label: Trellis memory (symbols)
  dtype: int
  default: '2'

value: ${ turboeq.ShorteningEqualizer(taps, constellation, noise_var, memory) }

asserts:
- ${ noise_var > 0 }
- ${ memory >= 0 }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.ShorteningEqualizer(${taps}, ${constellation}, ${noise_var}, ${memory})
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.ShorteningEqualizer(${seen(taps)}, ${seen(constellation)}, ${seen(noise_var)}, ${seen(memory)}))

documentation: |
  A filter and a small trellis, for known taps. Give its id to a Turbo Receiver or a SISO
  Equalizer block. Taps are a list, a file or a name: "flat", "proakis_a", "proakis_b",
  "proakis_c", "douillard", "dicode", "epr4".

file_format: 1
