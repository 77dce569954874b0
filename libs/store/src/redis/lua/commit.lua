-- Applies a worker's change and its new offset, and trims the log to there.
-- KEYS[2]   leases
-- KEYS[3]   the log
-- KEYS[4]   outputs that wait to be collected
-- KEYS[5]   the names of the slot's changing keys
-- KEYS[6]   a scratch key
-- KEYS[7..] the indexes, lists, sketches and changelogs that the plan refers to by position
-- ARGV[2]   JSON: { lease, epoch, from, to, progress, channel, outputs: [{ topic, place }], finished: [key],
--                   changelogs: [{ key, isWhole, hasRecord }], panes: [{ index, list, start, sketches: [{ key, valueCount }] }] }
-- ARGV[3..] for each pane its partial, then for each sketch its values, or with a valueCount of -1 one sketch;
--           then each changelog's record, each output, and each finished pane
-- Returns   nil; or the partition's offset, having written nothing, unless its log runs from `from` to at least `to`
-- Errors    FENCED

local plan = cjson.decode(ARGV[2])
local offset = numberAt(meta, 'offset')
if not holds(KEYS[2], plan.lease, plan.epoch) then
  return FENCED
end
local id = digits(plan.to) .. '-0'
local last = offset == plan.from and redis.call('XRANGE', KEYS[3], id, id)[1]
if not last then
  return offset
end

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

for _, output in ipairs(plan.outputs) do
  redis.call('XADD', KEYS[4], stamp('lastOutput') .. '-0', 'stream', output.topic, 'result', take(), 'place', output.place)
end
for _, key in ipairs(plan.finished) do
  redis.call('SET', KEYS[key], take())
  redis.call('SADD', KEYS[5], KEYS[key])
end

redis.call('HSET', meta, 'offset', digits(plan.to), 'progress', plan.progress, 'committedBytes', last[2][6])
redis.call('XTRIM', KEYS[3], 'MINID', digits(plan.to + 1))
redis.call('PUBLISH', plan.channel, '')
return nil
