id: turboeq_ep_equalizer

label: EP Equalizer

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
- id: rounds
  label: Self-iterations
  dtype: int
  default: '3'
  hide: part
- id: damping
  label: Damping (0 to 1)
  dtype: real
  default: '0.5'
  hide: part

value: ${ turboeq.EpEqualizer(taps, constellation, noise_var, waveform=waveform, self_iterations=rounds, damping=damping) }

asserts:
- ${ noise_var > 0 }
- ${ rounds >= 0 }
- ${ 0 <= damping < 1 }

templates:
  imports: from gnuradio import turboeq
  var_make: 'self.${id} = ${id} = turboeq.EpEqualizer(${taps}, ${constellation}, ${noise_var}, **{"waveform": ${waveform}, "self_iterations": ${rounds}, "damping": ${damping}})'
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.EpEqualizer(${seen(taps)}, ${seen(constellation)}, ${seen(noise_var)}, **{"waveform": ${seen(waveform)}, "self_iterations": ${seen(rounds)}, "damping": ${seen(damping)}}))

documentation: |
  Expectation propagation: better than MMSE on severe channels, at a few times its cost.
  Give its id to a Turbo Receiver or a SISO Equalizer block. Taps are a list, a file or a
  name: "flat", "proakis_a", "proakis_b", "proakis_c", "douillard", "dicode", "epr4".

file_format: 1
