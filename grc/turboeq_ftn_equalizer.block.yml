id: turboeq_ftn_equalizer

label: FTN Equalizer

category: '[Turbo Equalizer]/Definitions/Equalizers'

flags: [show_id, python]

parameters:
- id: waveform
  label: FTN waveform
  dtype: raw
  default: turboeq.MulticarrierFtn()
- id: constellation
  label: Constellation
  dtype: raw
  default: '"bpsk"'
- id: noise_var
  label: Noise variance N0
  dtype: real
  default: '0.1'
- id: method
  label: Method
  dtype: enum
  default: '''mmse'''
  options: ['''mmse''', '''zero_forcing''']
  option_labels: [MMSE, Zero forcing]
- id: taps
  label: Channel taps
  dtype: raw
  default: '"flat"'
  hide: ${ 'part' if 'mmse' in method else 'all' }

value: ${ turboeq.FtnEqualizer(waveform, constellation, noise_var, eval(method), taps if eval(method) == "mmse" else "flat") }

asserts:
- ${ noise_var > 0 }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.FtnEqualizer(${waveform}, ${constellation}, ${noise_var}, ${method}, ${taps} if ${method} == "mmse" else "flat")
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.FtnEqualizer(${seen(waveform)}, ${seen(constellation)}, ${seen(noise_var)}, ${method}, ${seen(taps)} if ${method} == "mmse" else "flat"))

documentation: |
  Undoes the overlap of multicarrier blocks, and a known channel shorter than the hop. Give
  its id to a Turbo Receiver or a SISO Equalizer block.

file_format: 1
