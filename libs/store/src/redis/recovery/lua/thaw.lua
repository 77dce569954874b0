-- Lets work go on under a new id, with every lease ended.
-- KEYS[3]   leases
-- KEYS[4..] the other hashes that the plan refers to by position
-- ARGV[2]   JSON: { edits: [[key, field, text or null]], stamps: [field] }

local plan = cjson.decode(ARGV[2])
for _, edit in ipairs(plan.edits) do
  if edit[3] == cjson.null then
    redis.call('HDEL', KEYS[edit[1]], edit[2])
  else
    redis.call('HSET', KEYS[edit[1]], edit[2], edit[3])
  end
end
for _, field in ipairs(plan.stamps) do
  stamp(field)
end
redis.call('HSET', meta, 'server', replicationId())
redis.call('UNLINK', KEYS[2], KEYS[3])
return 1
