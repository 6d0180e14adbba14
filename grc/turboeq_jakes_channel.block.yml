id: turboeq_jakes_channel

label: Jakes Fading Channel

category: '[Turbo Equalizer]/Channels'

flags: [python]

parameters:
- id: taps
  label: Taps
  dtype: raw
  default: '"proakis_c"'
- id: doppler
  label: Doppler
  dtype: real
  default: 1e-5
- id: constant_power
  label: Constant received power
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: none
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
- ${ len(turboeq.channel_taps(taps)) > 0 }
- ${ 0 <= doppler <= 0.5 }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.channel_cc(turboeq.JakesChannel(${taps}, ${doppler}, ${constant_power}, ${seed}), length_tag_key=${length_tag_key})

documentation: |
  Independent Rayleigh taps whose mean powers are those of the given taps. Doppler is in
  cycles a sample. Taps are a list, a file or a name: "flat", "proakis_a", "proakis_b",
  "proakis_c", "douillard", "dicode", "epr4".

file_format: 1
