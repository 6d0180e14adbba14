id: turboeq_multicarrier_ftn

label: Multicarrier FTN

category: '[Turbo Equalizer]/Definitions/Waveforms'

flags: [show_id, python]

parameters:
- id: subcarriers
  label: Subcarriers M
  dtype: int
  default: '192'
- id: hop
  label: Hop N (samples)
  dtype: int
  default: '128'
- id: pulse
  label: Pulse ("rect", "obe" or list)
  dtype: raw
  default: '"obe"'

value: ${ turboeq.MulticarrierFtn(subcarriers, hop, pulse) }

asserts:
- ${ hop <= subcarriers < 2 * hop }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.MulticarrierFtn(${subcarriers}, ${hop}, ${pulse})
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.MulticarrierFtn(${seen(subcarriers)}, ${seen(hop)}, ${seen(pulse)}))

documentation: |
  Overlapping multicarrier blocks, at a density M/N from 1 to below 2. Give it to the Link
  and to the FTN Equalizer.

file_format: 1
