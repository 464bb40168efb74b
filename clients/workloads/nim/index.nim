## A search engine's inverted index. New articles go into a small segment, and
## segments of like size are merged. The size is the number of articles.

import std/[algorithm, random, sequtils, strutils, tables]

type
  Article = ref object
    title, text: string
  Posting = ref object
    article: Article
    positions: seq[int]
  Segment = ref object
    articles: int
    postings: Table[string, seq[Posting]]

const articlesPerSegment = 100

proc randomWord(generator: var Rand): string =
  const syllables = ["an", "Bel", "cor", "di", "en", "Fa", "gul", "ho", "is", "ka", "lum", "mo"]
  for _ in 0 .. generator.rand(3):
    result.add generator.sample(syllables)

proc add(segment: Segment, article: Article) =
  var positions: Table[string, seq[int]]
  let words = article.text.toLowerAscii.splitWhitespace
  for position, word in words:
    positions.mgetOrPut(word, @[]).add position
  for word, found in positions:
    segment.postings.mgetOrPut(word, @[]).add Posting(article: article, positions: found)
  inc segment.articles

proc merged(older, newer: Segment): Segment =
  result = Segment(articles: older.articles + newer.articles)
  for segment in [older, newer]:
    for word, postings in segment.postings:
      result.postings.mgetOrPut(word, @[]).add postings

proc bestTitles(segments: seq[Segment], word: string): seq[string] =
  let hits = segments.mapIt(it.postings.getOrDefault(word)).concat
  hits.sortedByIt(-it.positions.len)[0 ..< min(10, hits.len)].mapIt(it.article.title)

proc run*(size: int) =
  var generator = initRand(1)
  var segments = @[Segment()]
  var letters = 0
  for id in 1 .. size:
    let length = generator.rand(20 .. 150)
    let words = newSeqWith(length, generator.randomWord)
    segments[^1].add Article(title: "Article " & $id, text: words.join(" "))
    if segments[^1].articles == articlesPerSegment:
      while segments.len > 1 and segments[^2].articles <= segments[^1].articles:
        let newer = segments.pop
        segments[^1] = merged(segments[^1], newer)
      segments.add Segment()
      letters += segments.bestTitles(generator.randomWord.toLowerAscii).join.len
  echo segments.len, " segments, ", letters, " letters of titles"
