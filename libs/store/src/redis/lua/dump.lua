-- Serialises all of a slot at one instant.
-- KEYS[2]   the names of the slot's changing keys
-- KEYS[3..] every other key to dump, as far as the caller knows them
-- Returns   the dump of each key in KEYS, or '' where there is none, and then the slot's changedAt, pushedAt and
--           revisedAt; nil if the slot has keys that were not given

local given = {}
for _, key in ipairs(KEYS) do
  given[key] = true
end
for _, key in ipairs(redis.call('SMEMBERS', KEYS[2])) do
  if not given[key] then
    return nil
  end
end
noteUnstampedEntries()
local dumps = {}
for index, key in ipairs(KEYS) do
  dumps[index] = redis.call('DUMP', key) or ''
end
return { dumps, redis.call('HMGET', meta, 'changedAt', 'pushedAt', 'revisedAt') }
