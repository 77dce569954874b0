-- Sets the revision of the pipeline file that may work on the slot, and fences whoever holds its state.
-- KEYS[2]  the slot's leases
-- ARGV[2]  the revision
-- ARGV[3]  the name of the lease to end

local name = ARGV[3]
redis.call('HDEL', KEYS[2], name .. ':epoch', name .. ':owner', name .. ':until')
stamp('changedAt')
stamp('revisedAt')
return redis.call('HSET', meta, 'revision', ARGV[2])
