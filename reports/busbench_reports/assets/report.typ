// Lays out the blocks of blocks.py. All text comes from report.json, and is never evaluated.
#let doc = json("report.json")
#let (ink, grey, rule, shade, accent) = ("#1b1f24", "#50565e", "#c9cdd2", "#f0f2f4", "#17497f").map(rgb)
// Each verdict has its own sign and frame, so that it reads without colour.
#let looks = (
  pass: (sign: "✓", ink: rgb("#14602f"), fill: rgb("#e9f5ec"), line: none),
  fail: (sign: "✗", ink: white, fill: rgb("#a31d16"), line: none),
  error: (sign: "‼", ink: white, fill: rgb("#463a6b"), line: none),
  warning: (sign: "▲", ink: rgb("#6e4a00"), fill: rgb("#fff3d1"), line: "solid"),
  inconclusive: (sign: "?", ink: rgb("#17497f"), fill: rgb("#e8f0f9"), line: "dashed"),
  not_tested: (sign: "○", ink: grey, fill: shade, line: none),
  not_applicable: (sign: "–", ink: grey, fill: shade, line: none),
)

#set document(title: (doc.title, doc.number).join(" · "), author: doc.lab, keywords: doc.keywords)
#set text(font: "DejaVu Sans", size: 8.2pt, fill: ink, lang: doc.language, ligatures: false, hyphenate: false)
#set par(leading: 0.55em, spacing: 0.9em)
#set heading(numbering: "1.")
#show heading.where(level: 1): set text(size: 12pt, fill: accent)
#show heading.where(level: 1): set block(above: 20pt, below: 9pt)
#show heading.where(level: 2): set text(size: 9pt)
#show "bit/s": box
#set page(
  paper: "a4",
  margin: (left: 19mm, right: 14mm, top: 22mm, bottom: 19mm),
  header: {
    set text(size: 7pt, fill: grey)
    let mark(word) = box(stroke: 0.9pt + ink, inset: 3pt, text(fill: ink, weight: "bold", size: 8pt, word))
    grid(columns: (1fr, auto), align: horizon, column-gutter: 8pt, doc.subtitle, doc.marks.map(mark).join(h(4pt)))
  },
  footer: context {
    set text(size: 7pt, fill: grey)
    let pages = counter(page)
    grid(
      columns: (1fr, auto), stroke: (top: 0.4pt + rule), inset: (top: 5pt),
      doc.number, [#doc.words.page #pages.get().first() #doc.words.of #pages.final().first()],
    )
  },
)
#pdf.attach("record.json", relationship: "source", mime-type: "application/json", description: doc.words.record)

#let target(anchor) = if anchor != "" [#metadata(none)#label(anchor)]
#let linked(anchor, body) = if anchor == "" { body } else { link(label(anchor), text(fill: accent, body)) }
#let small(body) = text(size: 6.3pt, fill: grey, body)

#let badge(cell, size: if doc.language == "en" { 6.5pt } else { 6pt }) = {
  let look = looks.at(cell.status)
  box(
    fill: look.fill, radius: 1.5pt, inset: (x: 0.45em, y: size * 0.36),
    stroke: if look.line != none { (paint: look.ink, thickness: 0.6pt, dash: look.line) },
    text(size: size, weight: "bold", fill: look.ink, (look.sign + " " + cell.text).replace(" ", "\u{a0}")),
  )
}

#let cell-body(cell, dense) = {
  if cell.status != "" { badge(cell) }
  else if cell.style == "bold" { linked(cell.link, text(weight: "bold", cell.text)) }
  else if cell.style == "code" {
    text(font: ("DejaVu Sans Mono", "DejaVu Sans"), size: if dense { 5.9pt } else { 6.8pt }, cell.text)
  } else if cell.style == "names" { cell.text.split(", ").map(box).join(", ") }
  else { cell.text }
  if cell.note != "" {
    if cell.text != "" { linebreak() }
    small(cell.note)
  }
}

// How much text a group has, as a measure of its height.
#let length(group) = group.rows.flatten().map(c => (c.text + c.note).replace("\n", " " * 60).len()).sum(default: 0)

// Each group is a grid of its own, so that a short one is never cut by the end of a page.
#let show-table(it) = {
  set text(size: if it.dense { 6.5pt } else if it.columns.len() == 0 { 8pt } else { 7.2pt })
  set par(leading: 0.45em)
  let rows(cells, ..options) = grid(
    columns: it.widths.map(width => width * 1fr), inset: (x: 3pt, y: if it.dense { 2pt } else { 3pt }),
    ..options, ..cells,
  )
  let group(g) = {
    let cells = g.rows.flatten()
    let headed = g.anchor != ""
    block(
      spacing: 0pt, breakable: length(g) > 1800 or g.rows.len() > 14, sticky: g.heading,
      stroke: (bottom: 0.3pt + rule), inset: (y: 0.2pt),
      {
        target(g.anchor)
        rows(
          cells.map(c => {
            // A note across the whole table belongs to the row above it.
            let tight = if c.text == "" and c.span == it.widths.len() { (inset: (top: 0pt)) }
            grid.cell(colspan: c.span, ..tight, cell-body(c, it.dense))
          }),
          fill: (_, y) => if g.heading or (headed and y == 0) { shade } else if g.marked { rgb("#fbe4e1") },
        )
      },
    )
  }
  let body = it.groups.map(group).join()
  let header = rows(it.columns.map(name => text(weight: "bold", size: 6.5pt, name)), stroke: (bottom: 0.7pt + ink))
  if it.columns.len() == 0 {
    let whole = it.groups.len() <= 14 and it.groups.map(length).sum(default: 0) <= 1000
    block(stroke: (top: 0.3pt + rule), inset: (top: 0.2pt), breakable: not whole, body)
  } else { grid(columns: 1fr, grid.header(pad(bottom: 0.4pt, header)), body) }
}

#let show-picture(it) = block(breakable: false, above: 10pt, below: 12pt, {
  target(it.anchor)
  image(bytes(it.svg), format: "svg", width: 100%, alt: it.caption)
  if it.caption != "" { block(above: 3pt, text(size: 7.2pt, it.caption + linebreak() + small(it.note))) }
})

#let show-banner(it) = block(width: 100%, stroke: 0.9pt + ink, inset: 10pt, above: 12pt, below: 11pt, breakable: false, {
  grid(
    columns: (auto, 1fr), column-gutter: 14pt, align: horizon,
    stack(spacing: 5pt, text(fill: grey, it.label), badge(it.badge, size: if doc.language == "en" { 17pt } else { 13pt })),
    text(size: 9.5pt, it.scope),
  )
  v(2pt)
  grid(
    columns: it.counts.map(_ => auto), column-gutter: 1fr, row-gutter: 5pt, align: center,
    ..it.counts.map(((_, count)) => text(size: 13pt, weight: if count > 0 { "bold" } else { "regular" }, str(count))),
    ..it.counts.map(((cell, _)) => badge(cell, size: if doc.language == "en" { 6.5pt } else { 5.5pt })),
  )
})

#let show-block(it) = {
  if it.kind == "table" { show-table(it) }
  else if it.kind == "picture" { show-picture(it) }
  else if it.kind == "banner" { show-banner(it) }
  else if it.kind == "gallery" {
    grid(columns: (1fr, 1fr), column-gutter: 10pt, row-gutter: 10pt, ..it.pictures.map(show-picture))
  } else if it.kind == "case" {
    block(sticky: true, above: 16pt, below: 6pt, stroke: (top: 0.7pt + ink), inset: (top: 5pt), {
      target(it.anchor)
      grid(
        columns: (1fr, auto), align: horizon,
        heading(level: 2, numbering: none, outlined: false, bookmarked: true, it.title), badge(it.badge),
      )
    })
    // What opens a case stays with its first finding.
    let first = it.blocks.position(inner => inner.kind == "offender")
    for (index, inner) in it.blocks.enumerate() {
      if first != none and index < first { block(sticky: true, show-block(inner)) } else { show-block(inner) }
    }
  } else if it.kind == "offender" {
    let lines = it.blocks.map(inner => inner.at("groups", default: ()).len()).sum(default: 0)
    block(breakable: lines > 14 or it.text.len() > 1800, above: 6pt, below: 6pt, {
      text(size: 7.2pt)[• #it.text #h(4pt) #small(it.place)]
      it.blocks.map(inner => block(above: 5pt, below: 5pt, show-block(inner))).join()
    })
  } else if it.style == "heading" {
    block(sticky: true, above: 13pt, below: 6pt, target(it.anchor) + text(weight: "bold", size: 9pt, it.text))
  } else if it.link != "" {
    block(above: 5pt, text(size: 7pt, linked(it.link, "→ " + it.text)))
  } else if it.style == "note" { block(text(size: 7pt, fill: grey, it.text)) }
  else { block(it.text) }
}

#grid(
  columns: (1fr, auto), column-gutter: 12pt, align: horizon,
  stack(
    spacing: 7pt,
    text(size: 18pt, weight: "bold", fill: accent, doc.title),
    text(size: 9pt, (doc.number, doc.lab).filter(part => part != "").join(" · ")),
  ),
  if doc.logo { image("logo.png", width: 42mm, height: 14mm, fit: "contain", alt: doc.lab) },
)
#v(4pt)
#doc.front.map(show-block).join()
#block(breakable: false, above: 20pt, outline(title: doc.words.contents, depth: 1))
#for (number, section) in doc.sections.enumerate(start: 1) {
  // A note that opens a section stays with what it explains.
  let (opening, ..rest) = section.blocks
  let first = show-block(opening)
  if opening.at("style", default: "") == "note" { first = block(sticky: true, first) }
  let body = heading(section.title) + first + rest.map(show-block).join()
  if number < doc.sections.len() { body } else {
    // The signature stays with the end of the report, unless opinions make that too long.
    block(above: 20pt, breakable: section.blocks.len() > 2, body + v(8pt) + align(center, strong[— #doc.words.end —]))
  }
}
