id: turboeq_transmitter

label: Link Transmitter

category: '[Turbo Equalizer]/Coding and Mapping'

flags: [python]

parameters:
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
- label: bits
  domain: stream
  dtype: byte

outputs:
- domain: stream
  dtype: complex
- label: coded
  domain: stream
  dtype: byte
  optional: true

asserts:
- ${ isinstance(link, turboeq.Link) }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.transmitter_bc(${link}, length_tag_key=${length_tag_key})

documentation: |
  k bits in, one frame of the link out: encoder, interleaver, mapper, pilots and waveform in
  one block. The optional output is the codeword.

file_format: 1
