# Builds $size events, sends them through JSON text, and summarises them by user.

def event:
  { id: .,
    user: "user-\(. * 7919 % 503)",
    path: "/shop/aisle\(. % 31)/item\(. * 31 % 1009)",
    timing: { queue: (. % 7), work: (. * 13 % 101) },
    tags: [range(. % 5) | "tag\(.)"] };

[range($size) | event | tojson | fromjson | .timing.total = (.timing | add)]
| group_by(.user)
| map({ key: .[0].user,
        value: { time: (map(.timing.total) | add),
                 aisles: (map(.path | split("/")[2]) | unique | length),
                 tags: (reduce .[].tags[] as $tag ({}; .[$tag] += 1)),
                 last: (max_by(.id).path | sub("item(?<n>[0-9]+)"; "#\(.n)")) } })
| from_entries
