<?xml version="1.0" encoding="UTF-8"?>
<!-- The SOME/IP service of the synthetic drive. -->
<fx:FIBEX xmlns:fx="http://www.asam.net/xml/fbx" xmlns:ho="http://www.asam.net/xml"
          xmlns:it="http://www.asam.net/xml/fbx/it" xmlns:service="http://www.asam.net/xml/fbx/services"
          xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" VERSION="4.1.2">
  <fx:PROJECT ID="project">
    <ho:SHORT-NAME>Drive</ho:SHORT-NAME>
  </fx:PROJECT>
  <fx:ELEMENTS>
    <fx:CHANNELS>
      <fx:CHANNEL ID="channel">
        <ho:SHORT-NAME>eth0</ho:SHORT-NAME>
      </fx:CHANNEL>
    </fx:CHANNELS>
    <fx:ECUS>
      <fx:ECU ID="provider">
        <ho:SHORT-NAME>Provider</ho:SHORT-NAME>
        <fx:CONNECTORS>
          <fx:CONNECTOR ID="connector" xsi:type="it:CONNECTOR-TYPE">
            <fx:CHANNEL-REF ID-REF="channel"/>
            <it:NETWORK-ENDPOINTS>
              <it:NETWORK-ENDPOINT ID="address">
                <it:NETWORK-ENDPOINT-ADDRESSES>
                  <it:NETWORK-ENDPOINT-ADDRESS>
                    <it:IPV4><it:IP-ADDRESS>10.77.0.1</it:IP-ADDRESS></it:IPV4>
                  </it:NETWORK-ENDPOINT-ADDRESS>
                </it:NETWORK-ENDPOINT-ADDRESSES>
              </it:NETWORK-ENDPOINT>
            </it:NETWORK-ENDPOINTS>
            <it:APPLICATION-ENDPOINTS>
              <it:APPLICATION-ENDPOINT ID="port">
                <it:IT-TRANSPORT-PROTOCOL-CONFIGURATION>
                  <it:UDP-TP><it:UDP-PORT><it:PORT-NUMBER>30509</it:PORT-NUMBER></it:UDP-PORT></it:UDP-TP>
                </it:IT-TRANSPORT-PROTOCOL-CONFIGURATION>
                <it:NETWORK-ENDPOINT-REF ID-REF="address"/>
                <it:PROVIDED-SERVICE-INSTANCES>
                  <it:PROVIDED-SERVICE-INSTANCE ID="instance">
                    <it:INSTANCE-IDENTIFIER>22136</it:INSTANCE-IDENTIFIER> <!-- 0x5678 -->
                    <service:SERVICE-INTERFACE-REF ID-REF="vehicle"/>
                  </it:PROVIDED-SERVICE-INSTANCE>
                </it:PROVIDED-SERVICE-INSTANCES>
              </it:APPLICATION-ENDPOINT>
            </it:APPLICATION-ENDPOINTS>
          </fx:CONNECTOR>
        </fx:CONNECTORS>
      </fx:ECU>
    </fx:ECUS>
    <fx:SERVICE-INTERFACES>
      <fx:SERVICE-INTERFACE ID="vehicle" xsi:type="service:SERVICE-INTERFACE-TYPE">
        <ho:SHORT-NAME>Vehicle</ho:SHORT-NAME>
        <fx:SERVICE-IDENTIFIER>4660</fx:SERVICE-IDENTIFIER> <!-- 0x1234 -->
        <service:API-VERSION>
          <service:MAJOR>1</service:MAJOR>
          <service:MINOR>0</service:MINOR>
        </service:API-VERSION>
        <service:EVENTS>
          <service:EVENT ID="motion">
            <ho:SHORT-NAME>Motion</ho:SHORT-NAME>
            <service:METHOD-IDENTIFIER>32769</service:METHOD-IDENTIFIER> <!-- 0x8001 -->
            <service:INPUT-PARAMETERS>
              <service:INPUT-PARAMETER ID="speed">
                <ho:SHORT-NAME>Speed</ho:SHORT-NAME>
                <fx:DATATYPE-REF ID-REF="speed_type"/>
                <service:POSITION>0</service:POSITION>
              </service:INPUT-PARAMETER>
              <service:INPUT-PARAMETER ID="yaw_rate">
                <ho:SHORT-NAME>YawRate</ho:SHORT-NAME>
                <fx:DATATYPE-REF ID-REF="yaw_rate_type"/>
                <service:POSITION>1</service:POSITION>
              </service:INPUT-PARAMETER>
            </service:INPUT-PARAMETERS>
          </service:EVENT>
        </service:EVENTS>
        <service:FIELDS>
          <service:FIELD ID="mode">
            <ho:SHORT-NAME>Mode</ho:SHORT-NAME>
            <fx:DATATYPE-REF ID-REF="mode_type"/>
            <service:ACCESS-PERMISSION>NOTIFY_READ_ONLY</service:ACCESS-PERMISSION>
            <service:GETTER>
              <service:METHOD-IDENTIFIER>1</service:METHOD-IDENTIFIER>
            </service:GETTER>
            <service:NOTIFIER>
              <service:NOTIFICATION-IDENTIFIER>32770</service:NOTIFICATION-IDENTIFIER> <!-- 0x8002 -->
            </service:NOTIFIER>
          </service:FIELD>
        </service:FIELDS>
        <service:EVENT-GROUPS>
          <service:EVENT-GROUP ID="driving">
            <ho:SHORT-NAME>Driving</ho:SHORT-NAME>
            <fx:SERVICE-IDENTIFIER>17509</fx:SERVICE-IDENTIFIER> <!-- 0x4465 -->
            <service:EVENT-REFS><service:EVENT-REF ID-REF="motion"/></service:EVENT-REFS>
            <service:FIELD-REFS><service:FIELD-REF ID-REF="mode"/></service:FIELD-REFS>
          </service:EVENT-GROUP>
        </service:EVENT-GROUPS>
      </fx:SERVICE-INTERFACE>
    </fx:SERVICE-INTERFACES>
    <fx:DATATYPES>
      <fx:DATATYPE ID="speed_type" xsi:type="fx:COMMON-DATATYPE-TYPE">
        <ho:SHORT-NAME>Speed</ho:SHORT-NAME>
        <fx:CODING-REF ID-REF="speed_coding"/>
      </fx:DATATYPE>
      <fx:DATATYPE ID="yaw_rate_type" xsi:type="fx:COMMON-DATATYPE-TYPE">
        <ho:SHORT-NAME>YawRate</ho:SHORT-NAME>
        <fx:CODING-REF ID-REF="yaw_rate_coding"/>
      </fx:DATATYPE>
      <fx:DATATYPE ID="mode_type" xsi:type="fx:ENUM-DATATYPE-TYPE">
        <ho:SHORT-NAME>DrivingMode</ho:SHORT-NAME>
        <fx:CODING-REF ID-REF="byte_coding"/>
        <fx:ENUMERATION-ELEMENTS>
          <fx:ENUM-ELEMENT><fx:VALUE>0</fx:VALUE><fx:SYNONYM>Manual</fx:SYNONYM></fx:ENUM-ELEMENT>
          <fx:ENUM-ELEMENT><fx:VALUE>1</fx:VALUE><fx:SYNONYM>Automatic</fx:SYNONYM></fx:ENUM-ELEMENT>
          <fx:ENUM-ELEMENT><fx:VALUE>2</fx:VALUE><fx:SYNONYM>Emergency</fx:SYNONYM></fx:ENUM-ELEMENT>
        </fx:ENUMERATION-ELEMENTS>
      </fx:DATATYPE>
    </fx:DATATYPES>
  </fx:ELEMENTS>
  <fx:PROCESSING-INFORMATION>
    <ho:UNIT-SPEC>
      <ho:UNITS>
        <ho:UNIT ID="speed_unit">
          <ho:SHORT-NAME>MetresPerSecond</ho:SHORT-NAME>
          <ho:DISPLAY-NAME>m/s</ho:DISPLAY-NAME>
        </ho:UNIT>
        <ho:UNIT ID="yaw_rate_unit">
          <ho:SHORT-NAME>RadiansPerSecond</ho:SHORT-NAME>
          <ho:DISPLAY-NAME>rad/s</ho:DISPLAY-NAME>
        </ho:UNIT>
      </ho:UNITS>
    </ho:UNIT-SPEC>
    <fx:CODINGS>
      <fx:CODING ID="speed_coding">
        <ho:SHORT-NAME>Speed</ho:SHORT-NAME>
        <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_FLOAT32" CATEGORY="STANDARD-LENGTH-TYPE">
          <ho:BIT-LENGTH>32</ho:BIT-LENGTH>
        </ho:CODED-TYPE>
        <ho:COMPU-METHODS>
          <ho:COMPU-METHOD>
            <ho:SHORT-NAME>Speed</ho:SHORT-NAME>
            <ho:CATEGORY>IDENTICAL</ho:CATEGORY>
            <ho:UNIT-REF ID-REF="speed_unit"/>
          </ho:COMPU-METHOD>
        </ho:COMPU-METHODS>
      </fx:CODING>
      <fx:CODING ID="yaw_rate_coding">
        <ho:SHORT-NAME>YawRate</ho:SHORT-NAME>
        <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_FLOAT32" CATEGORY="STANDARD-LENGTH-TYPE">
          <ho:BIT-LENGTH>32</ho:BIT-LENGTH>
        </ho:CODED-TYPE>
        <ho:COMPU-METHODS>
          <ho:COMPU-METHOD>
            <ho:SHORT-NAME>YawRate</ho:SHORT-NAME>
            <ho:CATEGORY>IDENTICAL</ho:CATEGORY>
            <ho:UNIT-REF ID-REF="yaw_rate_unit"/>
          </ho:COMPU-METHOD>
        </ho:COMPU-METHODS>
      </fx:CODING>
      <fx:CODING ID="byte_coding">
        <ho:SHORT-NAME>Byte</ho:SHORT-NAME>
        <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_UINT8" CATEGORY="STANDARD-LENGTH-TYPE">
          <ho:BIT-LENGTH>8</ho:BIT-LENGTH>
        </ho:CODED-TYPE>
      </fx:CODING>
    </fx:CODINGS>
  </fx:PROCESSING-INFORMATION>
</fx:FIBEX>
