id: turboeq_interleaver_table

label: Interleaver Table

category: '[Turbo Equalizer]/Definitions'

flags: [show_id, python]

parameters:
- id: kind
  label: Kind
  dtype: enum
  default: '''random'''
  options: ['''random''', '''s_random''', '''block''', '''table''', '''file''']
  option_labels: [Random, S-random, Block, Given table, From file]
- id: length
  label: Length (items)
  dtype: int
  default: '200'
  hide: ${ 'none' if 'random' in kind else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: ${ 'part' if 'random' in kind else 'all' }
- id: rows
  label: Rows
  dtype: int
  default: '10'
  hide: ${ 'none' if 'block' in kind else 'all' }
- id: columns
  label: Columns
  dtype: int
  default: '20'
  hide: ${ 'none' if 'block' in kind else 'all' }
- id: table
  label: Table
  dtype: int_vector
  default: '[2, 0, 1]'
  hide: ${ 'none' if 'table' in kind else 'all' }
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if 'file' in kind else 'all' }

value: ${ turboeq.Interleaver(table) if eval(kind) == "table" else turboeq.Interleaver.from_file(path) if eval(kind) == "file" else turboeq.Interleaver.block(rows, columns) if eval(kind) == "block" else
  turboeq.Interleaver.s_random(length, 1 if eval(kind) == "random" else None, seed) }

asserts:
- ${ length > 0 }
- ${ rows > 0 and columns > 0 }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.Interleaver(${table}) if ${kind} == "table" else turboeq.Interleaver.from_file(${path}) if ${kind} == "file" else turboeq.Interleaver.block(${rows}, ${columns})
    if ${kind} == "block" else turboeq.Interleaver.s_random(${length}, 1 if ${kind} == "random" else None, ${seed})
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.Interleaver(${seen(table)}) if ${kind} == "table" else turboeq.Interleaver.from_file(${seen(path)}) if ${kind} == "file" else turboeq.Interleaver.block(${seen(rows)}, ${seen(columns)}) if ${kind} == "block" else turboeq.Interleaver.s_random(${seen(length)}, 1 if ${kind} == "random" else None, ${seen(seed)}))

documentation: |
  A permutation for the Interleaver and Deinterleaver blocks: output item i is input item
  table[i].

file_format: 1
