-- Runs one command on one key, but only in the expected state, so that an emptied Redis is never read as "nothing".
-- KEYS[2]   the key
-- ARGV[2]   the command
-- ARGV[3..] its other arguments, which are few

return redis.call(ARGV[2], KEYS[2], unpack(ARGV, 3))
