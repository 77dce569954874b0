-- Sets metadata and raises high-water marks.
-- KEYS[2]  leases
-- KEYS[3]  metadata
-- KEYS[4]  high-water marks
-- ARGV[2]  the name of the lease that the caller must hold, or ''
-- ARGV[3]  its epoch
-- ARGV[4]  JSON: { metadata: [[key, text or null]], highWater: [[key, number as text]], isDependedOn }
-- Returns  all the high-water marks
-- Errors   FENCED

if ARGV[2] ~= '' and not holds(KEYS[2], ARGV[2], ARGV[3]) then
  return FENCED
end
local update = cjson.decode(ARGV[4])
for _, entry in ipairs(update.metadata) do
  if entry[2] == cjson.null then
    redis.call('HDEL', KEYS[3], entry[1])
  else
    redis.call('HSET', KEYS[3], entry[1], entry[2])
  end
end
for _, mark in ipairs(update.highWater) do
  raise(KEYS[4], mark[1], mark[2])
end
if update.isDependedOn then
  stamp('changedAt')
end
return redis.call('HGETALL', KEYS[4])
