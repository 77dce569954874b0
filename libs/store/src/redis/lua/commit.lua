-- Applies a worker's change and its new offset, and trims the log to there.
-- KEYS[2]   leases
-- KEYS[3]   the log
-- KEYS[4]   outputs that wait to be collected
-- KEYS[5]   the names of the slot's changing keys
-- KEYS[6]   a scratch key
-- KEYS[7..] the indexes, lists, sketches and changelogs that the plan refers to by position
-- ARGV[2]   JSON: { lease, epoch, from, to, bytes, progress, channel, outputs: [{ topic, place }], finished: [key],
--                   changelogs: [{ key, isWhole, hasRecord }], panes: [{ index, list, start, sketches: [{ key, valueCount }] }] }
-- ARGV[3..] for each pane its partial, then for each sketch its values, or with a valueCount of -1 one sketch;
--           then each changelog's record, each finished pane, and each output
-- Returns   the id of the last output before these, and then theirs; or the partition's offset, having written nothing,
--           unless its log runs from `from` to at least `to`
-- Errors    FENCED

local offset = numberAt(meta, 'offset')
if not holds(KEYS[2], plan.lease, plan.epoch) then
  return FENCED
end
if offset ~= plan.from or plan.to <= offset or redis.call('XLEN', KEYS[3]) < plan.to - offset then
  return offset
end

local ids = { numberAt(meta, 'lastOutput') }
for index, output in ipairs(plan.outputs) do
  ids[index + 1] = nextIdAfter(ids[index])
  entries[index] = { 4, digits(ids[index + 1]) .. '-0', 'stream', output.topic, 'result', false, 'place', output.place }
end
local refusal = checkEntries()
if refusal then
  return refusal
end
-- Reading the entry would bring its whole payload into Lua, so the caller says what it has read there.
local lastId = digits(plan.to) .. '-0'
local committedBytes = plan.bytes or redis.call('XRANGE', KEYS[3], lastId, lastId)[1][2][6]

for _, pane in ipairs(plan.panes) do
  redis.call('RPUSH', KEYS[pane.list], take())
  redis.call('HINCRBY', KEYS[pane.index], pane.start, 1)
  redis.call('SADD', KEYS[5], KEYS[pane.list], KEYS[pane.index])
  for _, sketch in ipairs(pane.sketches) do
    redis.call('SADD', KEYS[5], KEYS[sketch.key])
    if sketch.valueCount >= 0 then
      redis.call('PFADD', KEYS[sketch.key], unpack(ARGV, taken + 1, taken + sketch.valueCount))
      taken = taken + sketch.valueCount
    else
      redis.call('SET', KEYS[6], take())
      redis.call('PFMERGE', KEYS[sketch.key], KEYS[6])
      redis.call('DEL', KEYS[6])
    end
  end
end
for _, changelog in ipairs(plan.changelogs) do
  if changelog.isWhole then
    redis.call('UNLINK', KEYS[changelog.key])
  end
  if changelog.hasRecord then
    redis.call('RPUSH', KEYS[changelog.key], take())
  end
  redis.call(changelog.hasRecord and 'SADD' or 'SREM', KEYS[5], KEYS[changelog.key])
end

for _, key in ipairs(plan.finished) do
  redis.call('SET', KEYS[key], take())
  redis.call('SADD', KEYS[5], KEYS[key])
end

redis.call('HSET', meta, 'offset', digits(plan.to), 'progress', plan.progress, 'committedBytes', committedBytes)
redis.call('XTRIM', KEYS[3], 'MINID', digits(plan.to + 1))
if #entries > 0 then
  redis.call('HSET', meta, 'lastOutput', digits(ids[#ids]))
end
addEntries()
redis.call('PUBLISH', plan.channel, '')
return ids
