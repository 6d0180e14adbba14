id: turboeq_fsm_code

label: Trellis Code from .fsm

category: '[Turbo Equalizer]/Definitions/Codes'

flags: [show_id, python]

parameters:
- id: path
  label: gr-trellis .fsm file
  dtype: file_open
  default: /usr/share/gnuradio/examples/trellis/fsm_files/awgn1o2_4.fsm
- id: k
  label: Information bits k
  dtype: int
  default: '1000'
- id: termination
  label: Termination
  dtype: enum
  default: '''terminated'''
  options: ['''terminated''', '''truncated''', '''tail_biting''', '''continuous''']
  option_labels: [Terminated, Truncated, Tail-biting, Continuous]

value: ${ turboeq.FsmCode(path, k, termination=eval(termination)) }

asserts:
- ${ k > 0 }

templates:
  imports: from gnuradio import turboeq
  var_make: 'self.${id} = ${id} = turboeq.FsmCode(${path}, ${k}, **{"termination": ${termination}})'
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.FsmCode(${seen(path)}, ${seen(k)}, **{"termination": ${termination}}))

documentation: |
  The code of a gr-trellis state machine, with its symbols read as bits. Give its id to an
  Encoder, a Decoder or a Link.

file_format: 1
