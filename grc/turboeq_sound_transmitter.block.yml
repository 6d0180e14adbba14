id: turboeq_sound_transmitter

label: Sound Transmitter

category: '[Turbo Equalizer]/Packets'

flags: [python]

parameters:
- id: link
  label: Link, link file or name
  dtype: raw
  default: '"sound"'
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '48000'
- id: padding
  label: Silence after a burst (symbols)
  dtype: int
  default: '2400'
  hide: part

inputs:
- domain: message
  id: pdus
  optional: false

outputs:
- domain: stream
  dtype: float

asserts:
- ${ isinstance(link, (str, turboeq.Link)) }
- ${ sample_rate > 0 }
- ${ padding >= 0 }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.sound_transmitter_f(${link}, ${sample_rate}, ${padding})

documentation: |
  PDUs of up to 8,192 bytes in, bursts of audio out, for an Audio Sink. The link is "sound",
  "sound-fast", or your own with an audio carrier. Each burst has a preamble of 1.5 s, so long
  packets are much faster.

file_format: 1
