id: turboeq_interleaver

label: Interleaver

category: '[Turbo Equalizer]/Coding and Mapping'

flags: [python]

parameters:
- id: type
  label: Type
  dtype: enum
  default: byte
  options: [byte, float, complex]
  option_labels: [Byte, Float, Complex]
  option_attributes:
    fcn: [bb, ff, cc]
  hide: part
- id: interleaver
  label: Interleaver
  dtype: raw
  default: turboeq.Interleaver.random(200)
- id: length_tag_key
  label: 'Length tag (empty: plain stream)'
  dtype: string
  default: '""'
  hide: ${ 'none' if length_tag_key else 'part' }

inputs:
- domain: stream
  dtype: ${type}

outputs:
- domain: stream
  dtype: ${type}

asserts:
- ${ isinstance(interleaver, turboeq.Interleaver) }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.interleaver_${type.fcn}(${interleaver}, length_tag_key=${length_tag_key})

documentation: |
  Interleaves each frame by an Interleaver Table, or by a Link's .interleaver.

file_format: 1
