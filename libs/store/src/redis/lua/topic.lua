-- Looks into, or trims, one topic of the outbox without touching its payloads.
-- KEYS[2]  its results
-- KEYS[3]  its index, whose members are "sequence previous bytesBefore createdAtMs"
-- ARGV[2]  its name
-- ARGV[3]  backlog | tail | trim
-- ARGV[4]  backlog and trim: a sequence. tail: a size in bytes
-- Returns  backlog: { bytes after the sequence, when the first was made }, or nil
--          tail: the sequence after which about that many bytes remain

local name, action = ARGV[2], ARGV[3]
local totalBytes = numberAt(meta, 'bytes:' .. name)

local function summaryOf(member)
  local sequence, _, bytesBefore, createdAtMs = string.match(member, '(%d+) (%d+) (%d+) (%d+)')
  return sequence, totalBytes - bytesBefore, createdAtMs
end

if action == 'backlog' then
  local first = redis.call('ZRANGE', KEYS[3], '(' .. ARGV[4], '+inf', 'BYSCORE', 'LIMIT', 0, 1)[1]
  if not first then
    return nil
  end
  local _, bytes, createdAtMs = summaryOf(first)
  return { digits(bytes), createdAtMs }
end

if action == 'tail' then
  local found = digits(numberAt(meta, 'trimmed:' .. name))
  local low, high = 0, redis.call('ZCARD', KEYS[3]) - 1
  while low <= high do
    local middle = math.floor((low + high) / 2)
    local sequence, bytesFromHere = summaryOf(redis.call('ZRANGE', KEYS[3], middle, middle)[1])
    if bytesFromHere > tonumber(ARGV[4]) then
      found, low = sequence, middle + 1
    else
      high = middle - 1
    end
  end
  return found
end

local through = math.min(tonumber(ARGV[4]), numberAt(meta, 'head:' .. name))
if through > numberAt(meta, 'trimmed:' .. name) then
  redis.call('HSET', meta, 'trimmed:' .. name, digits(through))
  redis.call('XTRIM', KEYS[2], 'MINID', digits(through + 1))
  redis.call('ZREMRANGEBYSCORE', KEYS[3], '-inf', digits(through))
end
return nil
