id: turboeq_map_equalizer

label: MAP Equalizer

category: '[Turbo Equalizer]/Definitions/Equalizers'

flags: [show_id, python]

parameters:
- id: taps
  label: Taps (list, name or file)
  dtype: raw
  default: '"proakis_c"'
- id: constellation
  label: Constellation
  dtype: raw
  default: '"qpsk"'
- id: noise_var
  label: Noise variance N0 (complex)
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
  var_make: self.${id} = ${id} = turboeq.MapEqualizer(${taps}, ${constellation}, ${noise_var}, max_log=${max_log})
  callbacks:
  - self.set_${id}(turboeq.MapEqualizer(${taps}, ${constellation}, ${noise_var}, max_log=${max_log}))

documentation: |
  The optimal equalizer for known taps. Give its id to a Turbo Receiver or a SISO Equalizer
  block. Named taps: "flat", "proakis_a", "proakis_b", "proakis_c", "douillard", "dicode",
  "epr4".

file_format: 1
