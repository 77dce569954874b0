-- Gives a slot that has no state its first.
-- ARGV[1..] the meta hash's fields and values
-- Returns   the hash as it then is

if redis.call('HEXISTS', meta, 'id') == 0 then
  redis.call('HSET', meta, 'server', replicationId(), unpack(ARGV))
end
return redis.call('HGETALL', meta)
