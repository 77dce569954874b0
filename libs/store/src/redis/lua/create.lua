-- Gives a slot that has no state its first. The only script without the prelude.
-- KEYS[1]   the slot's meta hash
-- ARGV[1..] its fields and values
-- Returns   the hash as it then is

if redis.call('HEXISTS', KEYS[1], 'id') == 0 then
  redis.call('HSET', KEYS[1], unpack(ARGV))
end
return redis.call('HGETALL', KEYS[1])
