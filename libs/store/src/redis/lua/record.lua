-- Sets notes and raises peaks.
-- KEYS[2]  leases
-- KEYS[3]  notes
-- KEYS[4]  peaks
-- ARGV[2]  the name of the lease that the caller must hold, or ''
-- ARGV[3]  its epoch
-- ARGV[4]  JSON: { notes: [[key, text or null]], peaks: [[key, number as text]], isDependedOn }
-- Returns  all the peaks
-- Errors   FENCED

if ARGV[2] ~= '' and not holds(KEYS[2], ARGV[2], ARGV[3]) then
  return FENCED
end
local update = cjson.decode(ARGV[4])
for _, note in ipairs(update.notes) do
  if note[2] == cjson.null then
    redis.call('HDEL', KEYS[3], note[1])
  else
    redis.call('HSET', KEYS[3], note[1], note[2])
  end
end
for _, peak in ipairs(update.peaks) do
  raise(KEYS[4], peak[1], peak[2])
end
if update.isDependedOn then
  stamp('changedAt')
end
return redis.call('HGETALL', KEYS[4])
