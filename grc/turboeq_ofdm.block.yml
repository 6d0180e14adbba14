id: turboeq_ofdm

label: OFDM

category: '[Turbo Equalizer]/Definitions/Waveforms'

flags: [show_id, python]

parameters:
- id: subcarriers
  label: Subcarriers
  dtype: int
  default: '64'
- id: prefix
  label: Prefix (samples)
  dtype: int
  default: '16'

value: ${ turboeq.Ofdm(subcarriers, prefix) }

asserts:
- ${ 0 <= prefix <= subcarriers }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.Ofdm(${subcarriers}, ${prefix})
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.Ofdm(${seen(subcarriers)}, ${seen(prefix)}))

documentation: |
  Orthogonal subcarriers with a cyclic prefix. Give it to the Link and to an MMSE Equalizer.

file_format: 1
