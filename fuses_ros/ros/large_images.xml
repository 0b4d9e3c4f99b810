<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS gives each process 512 KiB of shared memory to send through, less than one camera image,
  and loses best-effort images that do not fit. This profile adds a 32 MiB segment. It is the
  publisher that needs it: see docs/troubleshooting.md.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_images" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
      </userTransports>
      <useBuiltinTransports>true</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
