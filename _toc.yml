format: jb-book
root: intro
parts:
  - caption: "Part I: the paper"
    chapters:
      - file: paper/em
      - file: paper/path-integral
      - file: paper/closed-forms
      - file: paper/theorem
      - file: paper/protocol
        sections:
          - file: paper/fig2
          - file: paper/table2
          - file: paper/fig3
          - file: paper/table3
          - file: paper/fig4
      - file: paper/one-at-a-time
      - file: paper/no-fitting
      - file: paper/verdict
  - caption: "Part II: our own experiments"
    chapters:
      - file: beyond/overview
      - file: beyond/why
      - file: beyond/when
      - file: beyond/contest
      - file: beyond/penalty
      - file: beyond/twin
      - file: beyond/curves
      - file: beyond/discrete
  - caption: "Part III: the manual"
    chapters:
      - file: use/your-data
      - file: use/methods
      - file: use/large
      - file: use/own-model
      - file: use/warnings
      - file: use/how-it-works
  - caption: Reference
    chapters:
      - file: end/paper-index
      - file: end/notation
      - file: end/api
      - file: end/changelog
      - file: end/contributing
