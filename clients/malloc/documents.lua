-- Builds nested tables, writes them as source, loads them back, and walks them
-- with coroutines. A window of recent documents stays alive.

local function build(depth, id)
  local node = { name = ("node-%d"):format(id), weight = id % 17 }
  for i = 1, depth do
    node[i] = build(depth - 1, (id * 7 + i) % 100003)
  end
  return node
end

local function source(node)
  local parts = { ("name=%q,weight=%d"):format(node.name, node.weight) }
  for _, child in ipairs(node) do
    parts[#parts + 1] = source(child)
  end
  return "{" .. table.concat(parts, ",") .. "}"
end

local function nodes(root)
  local function visit(node)
    coroutine.yield(node)
    for _, child in ipairs(node) do
      visit(child)
    end
  end
  return coroutine.wrap(function() visit(root) end)
end

local recent, sum = {}, 0
for round = 1, tonumber(arg[1]) do
  recent[round % 200] = load("return " .. source(build(5, round)))()
  for node in nodes(recent[round % 200]) do
    sum = sum + node.weight + #node.name:gsub("%d", "<%0>")
  end
end
print(sum)
