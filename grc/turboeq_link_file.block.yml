id: turboeq_link_file

label: Link from File

category: '[Turbo Equalizer]/Definitions'

flags: [show_id, python]

parameters:
- id: path
  label: 'Link file (empty: the burst link)'
  dtype: file_open
  default: ''

value: ${ turboeq.Link.from_file(path or turboeq.EXAMPLES / "links" / "bursts.toml") }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.Link.from_file(${path} or turboeq.EXAMPLES / "links" / "bursts.toml")
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.Link.from_file(${seen(path)} or turboeq.EXAMPLES / "links" / "bursts.toml"))

documentation: |
  A Link, read from a TOML link file.

file_format: 1
