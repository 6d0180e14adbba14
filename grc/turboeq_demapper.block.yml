id: turboeq_demapper

label: Soft Demapper

category: '[Turbo Equalizer]/Coding and Mapping'

flags: [python]

parameters:
- id: constellation
  label: Constellation
  dtype: raw
  default: '"qpsk"'
- id: noise_var
  label: Noise variance N0
  dtype: real
  default: '0.1'
- id: length_tag_key
  label: 'Length tag (empty: plain stream)'
  dtype: string
  default: '""'
  hide: ${ 'none' if length_tag_key else 'part' }

inputs:
- domain: stream
  dtype: complex
- label: prior
  domain: stream
  dtype: float
  optional: true

outputs:
- label: llr
  domain: stream
  dtype: float

asserts:
- ${ turboeq.Constellation(constellation).size > 1 }
- ${ noise_var > 0 }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.demapper_cf(${constellation}, ${noise_var}, length_tag_key=${length_tag_key})
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.${id}.set_noise_var(${seen(noise_var)})

documentation: |
  Samples, and optionally prior LLRs, in. Exact extrinsic LLRs out, positive for a 1. The
  constellation is "bpsk", "qpsk", "8psk", "16qam", "64qam", "16apsk", "8psk_natural", a
  constellation object or a list of points.

file_format: 1
