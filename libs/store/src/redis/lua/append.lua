-- Appends an entry to a partition's log, if the plan's condition holds.
-- KEYS[2]  the log. An entry's id is its offset plus one; its fields are the entry, its repeated lines, the
--          bytes appended up to its end, and a stamp that rises even across a restore
-- KEYS[3]  tokens, scored by when they are forgotten
-- KEYS[4]  high-water marks
-- ARGV[2]  the plan as JSON, as `AppendPlan` in `partition-log.ts` describes it, with the channel that wakes the worker
-- ARGV[3]  the entry, if there is one
-- Returns  the slot's changedAt and pushedAt, and then the meta hash if it is not as the plan expects
-- Errors   OUTDATED

assert(not (attached and (plan.raise or plan.spans)), 'a rehearsal may not write')
if plan.revision and redis.call('HGET', meta, 'revision') ~= plan.revision then
  return redis.error_reply('OUTDATED revision')
end

local function answer(found)
  local reply = redis.call('HMGET', meta, 'changedAt', 'pushedAt')
  reply[3] = found
  return reply
end

noteUnstampedEntries()
for field, number in pairs(plan.expect or {}) do
  if numberAt(meta, field) ~= number then
    return answer(redis.call('HGETALL', meta))
  end
end
if plan.raise and not raise(meta, plan.raise[1], plan.raise[2]) then
  return answer()
end
local repeated = plan.repeated or {}
if plan.spans then
  local now = nowMicros()
  redis.call('ZREMRANGEBYSCORE', KEYS[3], '-inf', digits(now))
  for _, span in ipairs(plan.spans) do
    if redis.call('ZADD', KEYS[3], 'NX', digits(now + span.ttlMs * 1000), span.token) == 0 then
      repeated[#repeated + 1] = span.lines
    end
  end
  if #repeated == #plan.spans then
    return answer()
  end
end

local size = plan.sizes[1]
local offset = digits(numberAt(meta, 'end') + 1)
local bytes = digits(numberAt(meta, 'appendedBytes') + (size or 0))
local entryStamp = digits(nextIdAfter(numberAt(meta, 'stamp')))
for index, lines in ipairs(repeated) do
  repeated[index] = '[' .. digits(lines[1]) .. ',' .. digits(lines[2]) .. ']'
end
entries[1] = { 2, offset .. '-0', 'entry', false,
  'repeated', '[' .. table.concat(repeated, ',') .. ']', 'bytes', bytes, 'stamp', entryStamp }
local refusal = checkEntries()
if refusal then
  return refusal
end

for field, number in pairs(plan.set or {}) do
  redis.call('HSET', meta, field, digits(number))
end
if plan.unset then
  redis.call('HDEL', meta, plan.unset)
end
for _, field in ipairs(plan.stamps) do
  stamp(field)
end
if not size then
  return answer()
end

for _, highWater in ipairs(plan.highWater or {}) do
  raise(KEYS[4], highWater[1], highWater[2])
end
redis.call('HSET', meta, 'end', offset, 'appendedBytes', bytes, 'stamp', entryStamp)
if redis.call('HEXISTS', meta, 'server') == 1 then
  redis.call('HSET', meta, 'knownStamp', entryStamp)
end
addEntries()
redis.call('PUBLISH', plan.channel, '')
return answer()
