title: Quantum annealing EM, reproduced
author: the DQAEM developers
copyright: "2026"
logo: _static/logo.svg  # every .css and .js file beside it is loaded too
only_build_toc_files: true
exclude_patterns: [_ext, _static, "**.ipynb_checkpoints"]

execute:
  execute_notebooks: cache  # book_setup, below, empties the cache when dqaem changes
  raise_on_error: true
  show_tb: true
  timeout: 1800
  stderr_output: error

parse:
  myst_enable_extensions: [attrs_block, colon_fence, deflist, dollarmath, substitution]

bibtex_bibfiles: [references.bib]

launch_buttons:
  notebook_interface: ""
  binderhub_url: ""

html:
  favicon: _static/favicon.svg
  use_repository_button: false

sphinx:
  local_extensions:
    book_setup: book/_ext
    downloads: book/_ext
    figure_numbers: book/_ext
    live_data: book/_ext
    reference_list: book/_ext
    side_by_side: book/_ext
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.mathjax
    - sphinx-mathjax-offline
  config:
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    bibtex_reference_style: author_year
    bibtex_default_style: as_cited  # from reference_list
    numfig_format: {figure: Our figure %s.}
    nitpicky: true
    nitpick_ignore_regex: [["py:(class|obj)", "(?!dqaem\\.).*"]]  # the words in docstrings' types
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    strip_signature_backslash: true
    html_theme_options:
      navbar_persistent: []  # or the phone menu does not open
      back_to_top_button: false  # on a phone it covers the live figure's Reset
      show_navbar_depth: 2  # so that the paper's five results are in view
      logo: {text: "Quantum annealing EM, reproduced"}  # or the logo replaces the title
