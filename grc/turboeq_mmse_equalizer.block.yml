id: turboeq_mmse_equalizer

label: MMSE Equalizer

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
- id: waveform
  label: Prefix or OFDM waveform
  dtype: raw
  default: None
  hide: part

value: ${ turboeq.MmseEqualizer(taps, constellation, noise_var, waveform=waveform) }

asserts:
- ${ noise_var > 0 }

templates:
  imports: from gnuradio import turboeq
  var_make: 'self.${id} = ${id} = turboeq.MmseEqualizer(${taps}, ${constellation}, ${noise_var}, **{"waveform": ${waveform}})'
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.MmseEqualizer(${seen(taps)}, ${seen(constellation)}, ${seen(noise_var)}, **{"waveform": ${seen(waveform)}}))

documentation: |
  Soft interference cancellation, for long channels and large constellations. Give its id to
  a Turbo Receiver or a SISO Equalizer block. Taps are a list, a file or a name: "flat",
  "proakis_a", "proakis_b", "proakis_c", "douillard", "dicode", "epr4".

file_format: 1
