id: turboeq_pilot_remover

label: Pilot Remover

category: '[Turbo Equalizer]/Coding and Mapping'

flags: [python]

parameters:
- id: type
  label: Items
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Symbols, LLRs]
  option_attributes:
    fcn: [cc, ff]
  hide: part
- id: link
  label: Link
  dtype: raw
  default: turboeq.Link(turboeq.NrLdpcCode(100, 200), "qpsk", 11)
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
- ${ isinstance(link, turboeq.Link) }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.pilot_remover_${type.fcn}(${link}, length_tag_key=${length_tag_key})

documentation: |
  Takes the link's pilots out of each frame of symbols, or of an equalizer's LLRs.

file_format: 1
