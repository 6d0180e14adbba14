id: turboeq_noise

label: Noise

category: '[Turbo Equalizer]/Channels'

flags: [python]

parameters:
- id: noise_var
  label: Noise variance N0
  dtype: real
  default: '0.1'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: length_tag_key
  label: 'Length tag (empty: plain stream)'
  dtype: string
  default: '""'
  hide: ${ 'none' if length_tag_key else 'part' }

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ noise_var >= 0 }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.noise_cc(${noise_var}, ${seed}, length_tag_key=${length_tag_key})
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.${id}.set_noise_var(${seen(noise_var)})

documentation: |
  Adds white Gaussian noise of complex variance N0, half in each part. For a level in dB,
  write turboeq.noise_var_at(esn0_db).

file_format: 1
