-- Appends an entry to a partition's log, unless the partition has it already.
-- KEYS[2]  the log. An entry's id is its offset plus one; its fields are the entry, its repeated lines, the
--          bytes appended up to its end, and a stamp that rises even across a restore
-- KEYS[3]  tokens, scored by when they are forgotten
-- KEYS[4]  high-water marks
-- ARGV[2]  the channel on which to wake the worker
-- ARGV[3]  the entry, or '' to move the place alone
-- ARGV[4]  the guard as JSON: a place, tokens, a marker's watermark as text, or nothing for a relay.
--          A place or a marker of another stream than the default one has its name.
--          A marker has releasesRows if a join or OVER gives rows for it
-- ARGV[5]  the revision under which the events were decoded, or '' for any
-- ARGV[6]  JSON: [[key, number as text]], high-water marks of the events that the partition keeps a copy of
-- Returns  the slot's changedAt and pushedAt
-- Errors   GAP if the partition lacks what comes before the entry; OUTDATED

if ARGV[5] ~= '' and redis.call('HGET', meta, 'revision') ~= ARGV[5] then
  return redis.error_reply('OUTDATED revision')
end

noteUnstampedEntries()
local guard = cjson.decode(ARGV[4])
local repeated = {}
local suffix = guard.stream and '.' .. guard.stream or ''

local function isBefore(a, b)
  return a[1] < b[1] or (a[1] == b[1] and a[2] < b[2])
end

local function timestamps()
  return redis.call('HMGET', meta, 'changedAt', 'pushedAt')
end

if guard.type == 'marker' then
  local marked = redis.call('HGET', meta, 'marked' .. suffix)
  if marked and tonumber(marked) >= tonumber(guard.watermark) then
    return timestamps()
  end
  redis.call('HSET', meta, 'marked' .. suffix, guard.watermark)
elseif guard.type == 'place' then
  local place = { numberAt(meta, 'input' .. suffix), numberAt(meta, 'line' .. suffix) }
  -- An operator who has accepted a loss has let the source go on past it.
  if isBefore(place, guard.after) and redis.call('HDEL', meta, 'mayHaveGap' .. suffix) == 0 then
    return redis.error_reply('GAP in the source')
  end
  if not isBefore(place, guard.through) then
    return timestamps()
  end
  if isBefore(guard.after, place) and place[1] == guard.through[1] then
    repeated[1] = '[0,' .. digits(place[2] + 1) .. ']'
  end
  redis.call('HSET', meta, 'input' .. suffix, digits(guard.through[1]), 'line' .. suffix, digits(guard.through[2]))
elseif guard.type == 'tokens' then
  local now = nowMicros()
  redis.call('ZREMRANGEBYSCORE', KEYS[3], '-inf', digits(now))
  for _, span in ipairs(guard.spans) do
    if redis.call('ZADD', KEYS[3], 'NX', digits(now + span.ttlMs * 1000), span.token) == 0 then
      repeated[#repeated + 1] = '[' .. digits(span.lines[1]) .. ',' .. digits(span.lines[2]) .. ']'
    end
  end
  if #repeated == #guard.spans then
    return timestamps()
  end
end

-- A recovery makes up for lost markers with the latest one. That seals the same windows, but a join would give its rows
-- again, at other places in the log. So whatever counts on those rows must count on their markers too.
if guard.type ~= 'marker' or guard.releasesRows then
  stamp('changedAt')
end
if ARGV[3] == '' then
  return timestamps()
end
if guard.type == 'tokens' or guard.isUnrepeatable then
  stamp('pushedAt')
end
for _, highWater in ipairs(cjson.decode(ARGV[6])) do
  raise(KEYS[4], highWater[1], highWater[2])
end
local offset = redis.call('HINCRBY', meta, 'end', 1)
local bytes = redis.call('HINCRBY', meta, 'appendedBytes', #ARGV[3])
local entryStamp = stamp('stamp')
if redis.call('HEXISTS', meta, 'server') == 1 then
  redis.call('HSET', meta, 'knownStamp', entryStamp)
end
redis.call('XADD', KEYS[2], digits(offset) .. '-0', 'entry', ARGV[3],
  'repeated', '[' .. table.concat(repeated, ',') .. ']', 'bytes', digits(bytes), 'stamp', entryStamp)
redis.call('PUBLISH', ARGV[2], '')
return timestamps()
