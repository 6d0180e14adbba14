id: turboeq_volterra_channel

label: Volterra Channel

category: '[Turbo Equalizer]/Channels'

flags: [python]

parameters:
- id: linear
  label: Linear taps
  dtype: raw
  default: '"abdulkader"'
- id: cubic
  label: 'Cubic terms {(i, j, l): value}'
  dtype: raw
  default: None
  hide: part
- id: phase
  label: Phase (degrees)
  dtype: real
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
- ${ turboeq.VolterraChannel(linear, cubic).memory >= 0 }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.channel_cc(turboeq.VolterraChannel(${linear}, ${cubic}, phase_degrees=${phase}), length_tag_key=${length_tag_key})

documentation: |
  Linear taps plus terms value x[k-i] x[k-j] conj(x[k-l]). "abdulkader" in place of the
  linear taps names a whole satellite channel.

file_format: 1
