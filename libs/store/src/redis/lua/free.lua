-- Deletes changing keys, and the fields that refer to them.
-- KEYS[2]   the names of the slot's changing keys
-- KEYS[3]   a hash
-- KEYS[4..] the keys to delete
-- ARGV[2..] the fields to delete from the hash

for key = 4, #KEYS do
  redis.call('UNLINK', KEYS[key])
  redis.call('SREM', KEYS[2], KEYS[key])
end
for field = 2, #ARGV do
  redis.call('HDEL', KEYS[3], ARGV[field])
end
return 1
